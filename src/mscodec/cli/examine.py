"""`mscodec info`, `verify` and `inspect`: looking at files without converting them."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

import mscodec

from ..errors import InputError, MscodecError
from ..io.atomic import refuse_existing, write_atomically
from ..report.summary import summary
from . import options, planning
from .console import say
from .convert import make_encoder
from .jobs import CONTAINER_OF, Task, read_bytes


@click.command()
@click.argument("path", type=options.PATH, metavar="FILE")
@click.option("--json", "as_json", is_flag=True, help="For programs to read.")
def info(path: Path, as_json: bool) -> None:
    """Describe a JPEG 2000 file from its headers."""
    facts = mscodec.info(read_bytes(path))
    if as_json:
        click.echo(json.dumps(facts.to_dict(), indent=2).replace("\x7f", "\\u007f"))
        return
    for label, text in summary(facts).items():
        say(f"{label:<19} {text}")


@click.command()
@click.argument("sources", nargs=-1, required=True, type=options.PATH, metavar="FILE...")
@options.limits
@options.threads
def verify(sources: Sequence[Path], limits: "mscodec.Limits", threads: int | None) -> None:
    """Check files by their checksums and by decoding them.

    FILE may be a folder or a pattern. The exit status is 1 if any file fails.
    """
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


@click.command()
@click.argument("source", type=options.PATH, metavar="FILE")
@click.argument("target", type=options.PATH, metavar="OUT.html")
@options.camera
@options.coding
@options.source
@options.limits
@options.force
def inspect(source: Path, target: Path, limits: "mscodec.Limits", force: bool, **rest: Any) -> None:
    """Write a page that shows the inside of a JPEG 2000 file, or of an image coded with encode's options."""
    from ..report import page

    if target.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"{target}: the extension must be .html")
    refuse_existing(target, force)
    if source.suffix.lower() in CONTAINER_OF:
        text = page.file_page(source.name, read_bytes(source), limits)
    else:
        encoder = make_encoder(**rest)
        pages = planning.frame_pages(source, encoder.source["pages"])
        image, msfa, coding, notes = encoder.arguments(Task(source, target, pages[0] if pages else None))
        for note in (*notes, *["showing the first frame"] * bool(pages)):
            say(f"{source}: {note}")
        text = page.frame_page(source.name, image, msfa, coding)
    write_atomically(target, text.encode(), force)
    say(f"Wrote {target}")
