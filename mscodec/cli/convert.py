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

from . import options, reflectance
from .console import say
from .paths import PATH, with_home
from .tally import by_extension, tally

_COPY_ADVICE = "; add --copy-others to include them"
_paths = options.together(
    click.argument("sources", nargs=-1, required=True, type=PATH, metavar="IN..."),
    click.argument("out", type=with_home, metavar="OUT"),  # as text, since a final slash marks a folder
)


def make_encoder(msfa: str | None, filter_set: str | None, **rest: Any) -> Encoder:
    """Builds an encoder from the option groups `options.camera`, `options.source` and `options.coding`."""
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
    help="The output format when OUT is a folder. Default: jp2, or jph with --coder ht.",
)
@click.option(
    "--copy-others", is_flag=True, help="Copy every file that is not encoded, and store its checksum."
)
@click.option(
    "--strip",
    is_flag=True,
    help="Store only the pixels, without tags or GPS position. The original file cannot be restored.",
)
@click.option("--verify", is_flag=True, help="Check that each input can be restored from its encoded file.")
@options.batch
def encode(
    sources: Sequence[Path], out: str, extension: str | None, copy_others: bool, strip: bool, verify: bool,
    scheduler: str | None, threads: int | None, force: bool, **rest: Any,
) -> None:  # fmt: skip
    """Compress raw frames or cubes.

    Compression is lossless unless you give an error bound, a size or a PSNR.

    If IN is one file, OUT is a .jp2, .jph, .j2k or .jpx file. If IN is several files, folders or wildcard
    patterns, OUT is a folder. If IN is a folder and OUT is one file, the folder's images are read as the
    bands of one cube.

    Without --msfa, mscodec detects the size of each frame's filter pattern. Each output also stores the
    headers and tags of its input, so that `mscodec restore` can rebuild the input.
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
    """Refuses an extension that does not match the coder, because a JP2 reader cannot open HTJ2K."""
    if (coder, named) in (("ht", "jp2"), ("mq", "jph")):
        fitting = "jph" if coder == "ht" else "jp2"
        raise InputError(f"--coder {coder} cannot be used for a .{named} file; use .{fitting} or .j2k")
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
        raise InputError("--copy-others cannot be combined with --strip when the output is one file")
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
    help="The demosaicking method. adaptive is the most accurate, and cells makes one pixel of each cell. "
    "Default: brauers, or adaptive with --preview or --white.",
)
@click.option("--preview", is_flag=True, help="Write an sRGB or false-colour picture.")
@options.camera
@reflectance.options
@click.option("--reduce", type=int, help="Halve the width and height this many times.")
@click.option(
    "--region", type=options.Numbers("TOP,LEFT,BOTTOM,RIGHT", 4), help="Decode only this rectangle."
)
@click.option("--layers", type=int, help="Decode only this many quality layers.")
@click.option("--partial", is_flag=True, help="Decode as much as possible of a truncated file.")
@click.option(
    "--format",
    "extension",
    type=click.Choice([name[1:] for name in WRITABLE]),
    help="The output format when OUT is a folder. Default: tif, or png with --preview.",
)
@options.limits
@options.batch
def decode(
    sources: Sequence[Path], out: str, demosaic: bool, method: str | None, preview: bool,
    msfa: str | None, filter_set: str | None, extension: str | None, scheduler: str | None,
    threads: int | None, force: bool, **request: Any,
) -> None:  # fmt: skip
    """Convert JPEG 2000 files to another format.

    The files may come from mscodec or from another program. If IN is one file, OUT is a .tif, .png, .npy,
    .raw or ENVI .hdr file. If IN is several files, folders or wildcard patterns, OUT is a folder.

    For demosaicking, --msfa overrides the filter array that the file states.

    With --white, each frame becomes a float32 cube of reflectance. If --msfa is an imec calibration file, its
    matrix corrects the spectra.
    """
    request = {name: value for name, value in request.items() if value is not None}
    measuring = reflectance.take_options(request, preview)
    method = method or ("adaptive" if measuring else "brauers" if demosaic else None)
    # Beside a camera of another kind, the filter set belongs to the calibration file of --correction.
    is_for_camera = "correction" not in measuring or (msfa or "").lower().endswith(".xml")
    pattern = options.load_msfa(msfa, filter_set if is_for_camera else None)
    converter = Converter(request, method, pattern, preview)
    target, workers = Path(out), _workers(threads, scheduler)
    if single := _is_one_file(sources, out) and not sources[0].is_dir():
        check_writable(target)
        names.protect_inputs(sources, [target])
        refuse_existing(target, force)
    else:
        _refuse_as_folder(out, WRITABLE)
    suffix = target.suffix.lower() if single else f".{extension or ('png' if preview else 'tif')}"

    references: set[Path] = set()
    if measuring:
        reflectance.require_floats(suffix)
        references = reflectance.files_of(measuring)
        camera = msfa if converter.msfa else reflectance.stated_camera(sources, target, references)
        meter = reflectance.make_meter(camera, filter_set, measuring, threads, suffix)
        converter = replace(converter, meter=meter)
    decoder = decoding.Decoder(converter, force)
    if single:
        names.protect_inputs(references, [target])
        task = decoding.Task(sources[0].absolute(), target.absolute(), str(sources[0]))
        outcome = _run_one(decoder, task, workers, sources[0], target)
        if measuring:
            say(f"{target}: {reflectance.summary([outcome])}")
        return
    batch = decoding.Decoding(sources, target, suffix, decoder, workers, references)
    tally(reflectance.with_summary(batch, out) if measuring else batch, len(batch), "Decoding")


@click.command()
@_paths
@options.limits
@options.batch
def restore(
    sources: Sequence[Path], out: str, limits: "mscodec.Limits", scheduler: str | None, threads: int | None,
    force: bool,
) -> None:  # fmt: skip
    """Rebuild the original files from an archive.

    Each file gets its original name and modification time. IN is one or more archive folders, encoded files
    or wildcard patterns. OUT is a folder.
    """
    folder = Path(out).absolute()
    if os.path.lexists(folder) and not folder.is_dir():
        raise InputError(f"restored files need a folder to go into, but {out} is not a folder")
    contents, restorer = Contents(sources, folder), restoring.Restorer(folder, limits, force)
    for caution in contents.cautions():
        say(caution)
    outcomes = restoring.restore(contents, restorer, _workers(threads, scheduler))
    tally(outcomes, len(contents.items), "Restoring")


def _workers(threads: int | None, scheduler: str | None) -> Workers:
    return Workers(
        threads, scheduler, lambda: say("The scheduler has no workers yet; waiting for one.", error=True)
    )


def _run_one(work: Any, task: Any, workers: Workers, source: Path, target: Path) -> Outcome:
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
    return outcome


def _is_folder(out: str) -> bool:
    """An extension must start with a letter, so a name such as run_2020.01.02 counts as a folder."""
    return out.endswith(("/", os.sep)) or Path(out).is_dir() or not Path(out).suffix[1:2].isalpha()


def _is_one_file(sources: Sequence[Path], out: str) -> bool:
    if len(sources) > 1 or walk.is_pattern(sources[0]) or _is_folder(out):
        return False
    return not sources[0].is_dir() or Path(out).suffix.lower() in names.CONTAINER_OF


def _refuse_as_folder(out: str, extensions: Collection[str]) -> None:
    if Path(out).suffix.lower() in extensions and not _is_folder(out):
        raise InputError(f"several files need a folder to go into, not {out}; --format sets their extension")
