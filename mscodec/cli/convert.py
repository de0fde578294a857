"""`mscodec encode`, `decode` and `restore`."""

import os
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

import mscodec
from mscodec.archive import decode as decoding
from mscodec.archive import names, walk
from mscodec.archive import restore as restoring
from mscodec.archive.contents import Contents
from mscodec.archive.converter import Converter
from mscodec.archive.encoder import Encoder, Task
from mscodec.archive.frames import code_stack
from mscodec.archive.store import Batch
from mscodec.archive.survey import Input
from mscodec.archive.workers import Outcome, Workers
from mscodec.camera.demosaicking import METHODS
from mscodec.codec.arguments.job import check_settings
from mscodec.codestream.boxes import CONTAINERS
from mscodec.errors import InputError
from mscodec.io.atomic import refuse_existing, sync_folder
from mscodec.io.files import scan
from mscodec.io.writers import WRITABLE, check_writable

from . import options
from .console import say
from .paths import PATH, with_home
from .tally import by_extension, tally

_COPY_ADVICE = "; --copy-others takes them too"
_paths = options.together(
    click.argument("sources", nargs=-1, required=True, type=PATH, metavar="IN..."),
    click.argument("out", type=with_home, metavar="OUT"),  # as text, since a final slash tells a folder
)


def make_encoder(msfa: str | None, filter_set: str | None, **rest: Any) -> Encoder:
    """From the options in `options.camera`, `options.source` and `options.coding`."""
    pattern = options.load_msfa(msfa, filter_set)
    reading = replace(options.take_read_options(rest), mosaic=pattern is not None)
    coding = {name: value for name, value in rest.items() if value is not None}
    return Encoder(pattern, msfa is None, reading, coding)


@click.command()
@_paths
@options.camera
@options.coding
@options.source
@click.option(
    "--format",
    "extension",
    type=click.Choice(CONTAINERS),
    help="Of the files in a folder. Default: jp2, or jph with HT.",
)
@click.option("--copy-others", is_flag=True, help="Copy every file that is not coded, with a checksum.")
@click.option("--strip", is_flag=True, help="Keep only the pixels: no tags, no position, nothing to restore.")
@click.option("--verify", is_flag=True, help="Check that each file restores to its source.")
@options.batch
def encode(
    sources: Sequence[Path], out: str, extension: str | None, copy_others: bool, strip: bool, verify: bool,
    scheduler: str | None, threads: int | None, force: bool, **rest: Any,
) -> None:  # fmt: skip
    """Compress frames or cubes; losslessly, unless a bound, a rate or a PSNR is given.

    IN is a file, and OUT a .jp2, .jph, .j2k or .jpx; or IN is folders, patterns or several files, and OUT
    a folder. A folder as IN with one file as OUT is one cube, with an image for each band.
    Without --msfa the size of a frame's filter pattern is detected. Each file also keeps its source's
    headers and tags, for `restore`.
    """
    encoder = replace(make_encoder(**rest), verify=verify, force=force, strip=strip)
    target, workers = Path(out), _workers(threads, scheduler)
    single = _is_one_file(sources, out)
    container = names.container_for(target) if single else extension
    if container == "jph" or (single and target.suffix.lower() == ".jhc"):
        encoder = replace(encoder, coding={"coder": "ht"} | encoder.coding)
    container = _container_with(encoder.coding.get("coder"), container)
    if not isinstance(encoder.coding["transform"], np.ndarray) and (encoder.msfa or copy_others):
        check_settings(np.dtype(np.uint8), encoder.msfa, container=container, **encoder.coding)
    if single:
        _encode_one(sources[0], target, encoder, workers, copy_others)
        return
    _refuse_as_folder(out, names.CONTAINER_OF)
    encoder = replace(encoder, must_restore=copy_others)
    batch = Batch(sources, target, f".{container}", encoder, workers, copy_others)
    tally(batch, len(batch), "Encoding", _COPY_ADVICE)


def _container_with(coder: str | None, named: str | None) -> str:
    """The file's extension must tell the truth: a JP2 reader cannot open HTJ2K."""
    if (coder, named) in (("ht", "jp2"), ("mq", "jph")):
        fitting = "jph" if coder == "ht" else "jp2"
        raise InputError(f"--coder {coder} does not go into a .{named} file; use .{fitting} or .j2k")
    return named or ("jph" if coder == "ht" else "jp2")


def _encode_one(path: Path, target: Path, encoder: Encoder, workers: Workers, copy_others: bool) -> None:
    source = scan(path, encoder.reading)
    if source.frames[0].page is not None:
        files, pages = (
            [walk.absolute(part.path) for part in source.parts],
            [frame.page for frame in source.frames],
        )
        stack = Input(walk.absolute(path), Path(path.name), files, pages, source.fault)
        targets, outcomes = code_stack(stack, target, encoder, workers)
        say(f"{len(targets)} frames, into {targets[0].name} to {targets[-1].name}")
        tally(outcomes, len(targets), "Encoding")
        return
    own = {walk.absolute(part.path) for part in source.parts}
    names.protect_inputs(own, [target])
    refuse_existing(target, encoder.force)
    found = walk.find([path]) if path.is_dir() else walk.Found()
    others = [file for file in found.files if file not in own and file != walk.absolute(target)]
    if copy_others and encoder.strip and others:
        raise InputError("one file can hold a folder's other files only without --strip")
    task = Task(walk.absolute(path), target.absolute(), extras=tuple(others) if copy_others else ())
    _run_one(encoder, task, workers, path, target)
    if others and not copy_others:
        say(f"Left out: {by_extension(found.files[file].as_posix() for file in others)}{_COPY_ADVICE}")
    for problem in (*found.problems, *found.remarks):
        say(f"{path / problem.name}: {problem.message}", error=True)
    if any(problem.status == "failed" for problem in found.problems):
        raise click.exceptions.Exit(1)


@click.command()
@_paths
@click.option("--demosaic", is_flag=True, help="Interpolate a mosaic into a cube.")
@click.option(
    "--method",
    type=click.Choice(list(METHODS)),
    help="Of demosaicking. adaptive is the best. Default: brauers, or adaptive for --preview.",
)
@click.option("--preview", is_flag=True, help="Write an sRGB or false-colour picture.")
@options.camera
@click.option("--reduce", type=int, help="Halve the size so many times.")
@click.option("--region", type=options.Numbers("TOP,LEFT,BOTTOM,RIGHT", 4), help="Only these pixels.")
@click.option("--layers", type=int, help="Only the first quality layers.")
@click.option("--partial", is_flag=True, help="Decode what a file that is cut short still holds.")
@click.option(
    "--format",
    "extension",
    type=click.Choice([name[1:] for name in WRITABLE]),
    help="Of the files in a folder. Default: tif.",
)
@options.limits
@options.batch
def decode(
    sources: Sequence[Path], out: str, demosaic: bool, method: str | None, preview: bool,
    msfa: str | None, filter_set: str | None, extension: str | None, scheduler: str | None,
    threads: int | None, force: bool, **request: Any,
) -> None:  # fmt: skip
    """Convert JPEG 2000 files, ours or other programs', to another format.

    IN is a file, and OUT a .tif, .png, .npy, .raw or ENVI .hdr; or IN is folders, patterns or
    several files, and OUT a folder. --msfa replaces the file's filter array for demosaicking.
    """
    request = {name: value for name, value in request.items() if value is not None}
    method = method or ("brauers" if demosaic else None)
    decoder = decoding.Decoder(
        Converter(request, method, options.load_msfa(msfa, filter_set), preview), force
    )
    target, workers = Path(out), _workers(threads, scheduler)
    if _is_one_file(sources, out) and not sources[0].is_dir():
        check_writable(target)
        names.protect_inputs(sources, [target])
        refuse_existing(target, force)
        task = decoding.Task(sources[0].absolute(), target.absolute(), str(sources[0]))
        _run_one(decoder, task, workers, sources[0], target)
        return
    _refuse_as_folder(out, WRITABLE)
    extension = extension or ("png" if preview else "tif")
    batch = decoding.Decoding(sources, target, f".{extension}", decoder, workers)
    tally(batch, len(batch), "Decoding")


@click.command()
@_paths
@options.limits
@options.batch
def restore(
    sources: Sequence[Path], out: str, limits: "mscodec.Limits", scheduler: str | None, threads: int | None,
    force: bool,
) -> None:  # fmt: skip
    """Rebuild the files that were encoded, under their own names and times.

    IN is archives, patterns or files, and OUT a folder.
    """
    folder = Path(out).absolute()
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"restored files need a folder to go into, and {out} is none")
    contents, restorer = Contents(sources, folder), restoring.Restorer(folder, limits, force)
    for caution in contents.cautions():
        say(caution)
    outcomes = restoring.restore(contents, restorer, _workers(threads, scheduler))
    tally(outcomes, len(contents.items), "Restoring")


def _workers(threads: int | None, scheduler: str | None) -> Workers:
    return Workers(
        threads, scheduler, lambda: say("The scheduler has no workers yet; waiting for one.", error=True)
    )


def _run_one(work: Any, task: Any, workers: Workers, source: Path, target: Path) -> None:
    outcome: Outcome
    if workers.scheduler:
        ((_, outcome),) = workers.run(work, [task], 1)
    else:
        outcome = work(task, workers.threads)
    for note in outcome.notes:
        say(f"{source}: {note}")
    if outcome.status in ("failed", "uncodable"):
        raise InputError(outcome.message)
    sync_folder(target.absolute().parent)
    say(f"{target}: {outcome.message}")


def _is_folder(out: str) -> bool:
    """The end of a name such as run_2020.01.02 is no extension."""
    return out.endswith(("/", os.sep)) or Path(out).is_dir() or not Path(out).suffix[1:2].isalpha()


def _is_one_file(sources: Sequence[Path], out: str) -> bool:
    if len(sources) > 1 or walk.is_pattern(sources[0]) or _is_folder(out):
        return False
    return not sources[0].is_dir() or Path(out).suffix.lower() in names.CONTAINER_OF


def _refuse_as_folder(out: str, extensions: Collection[str]) -> None:
    if Path(out).suffix.lower() in extensions and not _is_folder(out):
        raise InputError(f"several files need a folder to go into, not {out}; --format sets their extension")
