"""`mscodec info`, `verify` and `inspect`: looking at files without converting them."""

import json
from collections.abc import Sequence
from pathlib import Path

import click

import mscodec

from ..errors import MscodecError
from . import options, planning
from .console import say
from .jobs import CONTAINER_OF, read_bytes


@click.command()
@click.argument("path", type=options.PATH, metavar="FILE")
@click.option("--json", "as_json", is_flag=True, help="For programs to read.")
def info(path: Path, as_json: bool) -> None:
    """Describe a JPEG 2000 file from its headers."""
    facts = mscodec.info(read_bytes(path))
    if as_json:
        click.echo(json.dumps(facts.to_dict(), indent=2).replace("\x7f", "\\u007f"))
        return
    quality = ("lossless" if facts.version else "reversible wavelet") if facts.lossless else "lossy"
    rows = {
        "image": f"{_size(facts.shape)}, {facts.dtype}, {facts.bit_depth} bits" + ", signed" * facts.signed,
        "size": f"{facts.size} bytes, {facts.bpp:.3f} bpp, {quality}",
        "format": f"{facts.container}, "
        + (f"mscodec version {facts.version}" if facts.version else "written by another program"),
        "colour space": facts.colour_space,
        "filter array": facts.msfa and f"{_size(facts.msfa.shape)}, offset {facts.msfa.offset}",
        "wavelengths": facts.msfa
        and facts.msfa.wavelengths
        and " / ".join(" ".join(f"{w:g}" if w else "-" for w in row) for row in facts.msfa.wavelengths),
        "transform": facts.transform,
        "other decoders see": facts.other_decoders_see,
        "coding": f"components {facts.components}, levels {facts.levels}, blocks {_size(facts.block_size)}, "
        f"tiles {facts.tiles}, layers {facts.layers}, {facts.progression}",
    }
    metadata = (
        facts.metadata
        if isinstance(facts.metadata, dict)
        else {}
        if facts.metadata is None
        else {"value": facts.metadata}
    )
    rows |= {f"metadata {key}": json.dumps(value, ensure_ascii=False) for key, value in metadata.items()}
    for label, value in rows.items():
        if value:
            say(f"{label:<19} {value}")


def _size(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))


@click.command()
@click.argument("sources", nargs=-1, required=True, type=options.PATH, metavar="FILE...")
@options.limits
@options.threads
def verify(sources: Sequence[Path], limits: "mscodec.Limits", threads: int | None) -> None:
    """Check files, folders or patterns by their checksums and by decoding. The exit status is 1 if any fails."""
    files, failures = planning.expand(sources, CONTAINER_OF), 0
    for path, name in files.items():
        try:
            data = read_bytes(path)
            mscodec.decode(data, limits=limits, threads=threads)
            say(
                f"{name}: ok"
                + ("" if mscodec.info(data).version else " (another program's file, so it has no checksum)")
            )
        except MscodecError as error:
            say(f"{name}: FAILED: {error}")
            failures += 1
    if len(files) > 1:
        say(f"{len(files) - failures} ok, {failures} failed")
    if failures:
        raise click.exceptions.Exit(1)
