"""`mscodec encode` and `mscodec decode`."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click
import numpy as np

from .._encoding.job import check_settings
from ..codestream.boxes import CONTAINERS
from ..errors import InputError
from ..io.atomic import refuse_existing
from ..io.files import READABLE, WRITABLE, check_writable
from ..msfa.mosaicking import METHODS
from . import options, planning
from .batch import run_batch
from .console import say
from .jobs import CONTAINER_OF, Decoder, Encoder, Task, container_for

_paths = options.together(
    click.argument("sources", nargs=-1, required=True, type=options.PATH, metavar="IN..."),
    click.argument("target", type=options.PATH, metavar="OUT"),
)


def make_encoder(
    msfa: str | None, filter_set: str | None, verify: bool = False, force: bool = False, **rest: Any
) -> Encoder:
    """From the options in `options.camera`, `options.source` and `options.coding`."""
    source = {name: rest.pop(name) for name in ("shape", "dtype", "pages")}
    pattern = options.load_msfa(msfa, filter_set)
    if pattern:  # a mosaic has no bands of its own
        source["pages"] = source["pages"] or "frames"
    return Encoder(
        pattern,
        msfa is None,
        source,
        {name: value for name, value in rest.items() if value is not None},
        verify,
        force,
    )


@click.command()
@_paths
@options.camera
@options.coding
@options.source
@click.option(
    "--format", "extension", type=click.Choice(CONTAINERS), help="Of the files in a folder. Default: jp2."
)
@click.option("--verify", is_flag=True, help="Decode each file and compare it with its source.")
@options.batch
def encode(
    sources: Sequence[Path],
    target: Path,
    extension: str | None,
    scheduler: str | None,
    threads: int | None,
    **rest: Any,
) -> None:
    """Compress frames or cubes; losslessly, unless a rate or a PSNR is given.

    IN is a file, and OUT a .jp2, .j2k or .jpx; or IN is folders, patterns or several files, and OUT
    a folder. A folder as IN with one file as OUT is one cube, with an image for each band.
    Without --msfa the size of a frame's filter pattern is detected.
    """
    job, single = make_encoder(**rest), _is_one_file(sources, target)
    if job.msfa and not isinstance(job.coding["transform"], np.ndarray):
        check_settings(
            np.dtype(np.uint8),
            job.msfa,
            container=container_for(target) if single else extension or "jp2",
            **job.coding,
        )
    if not single:
        _refuse_as_folder(target, CONTAINER_OF)
        tasks = planning.plan(
            planning.expand(sources, READABLE), target, f".{extension or 'jp2'}", job.source["pages"]
        )
    else:
        container_for(target)
        tasks = [Task(sources[0], target)]
        if pages := planning.frame_pages(sources[0], job.source["pages"]):
            names = [target.absolute().with_stem(f"{target.stem}_{page:04}") for page in pages]
            tasks = [
                Task(sources[0].absolute(), name, page, sources[0].name)
                for page, name in zip(pages, names, strict=True)
            ]
            say(f"{len(pages)} frames, into {names[0].name} to {names[-1].name}")
    _run(job, tasks, threads, scheduler)


@click.command()
@_paths
@click.option("--demosaic", is_flag=True, help="Interpolate a mosaic into a cube.")
@click.option("--method", type=click.Choice(list(METHODS)), help="Of demosaicking. Default: brauers.")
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
    sources: Sequence[Path], target: Path, demosaic: bool, method: str | None, preview: bool,
    msfa: str | None, filter_set: str | None, extension: str | None, scheduler: str | None,
    threads: int | None, force: bool, **request: Any,
) -> None:  # fmt: skip
    """Decompress JPEG 2000 files, ours or other programs'.

    IN is a file, and OUT a .tif, .png, .npy, .raw or ENVI .hdr; or IN is folders, patterns or
    several files, and OUT a folder. --msfa replaces the file's filter array for demosaicking.
    """
    request = {name: value for name, value in request.items() if value is not None}
    job = Decoder(
        request,
        method or ("brauers" if demosaic else None),
        options.load_msfa(msfa, filter_set),
        preview,
        force,
    )
    if _is_one_file(sources, target) and not sources[0].is_dir():
        check_writable(target)
        tasks = [Task(sources[0], target)]
    else:
        _refuse_as_folder(target, WRITABLE)
        tasks = planning.plan(
            planning.expand(sources, CONTAINER_OF), target, f".{extension or ('png' if preview else 'tif')}"
        )
    _run(job, tasks, threads, scheduler)


def _is_one_file(sources: Sequence[Path], target: Path) -> bool:
    if len(sources) > 1 or planning.is_pattern(sources[0]) or target.is_dir():
        return False
    return target.suffix.lower() in CONTAINER_OF if sources[0].is_dir() else bool(target.suffix)


def _refuse_as_folder(target: Path, extensions: Any) -> None:
    if target.suffix.lower() in extensions and not target.is_dir():
        raise InputError(
            f"several files need a folder to go into, not {target}; --format sets their extension"
        )


def _run(job: Encoder | Decoder, tasks: list[Task], threads: int | None, scheduler: str | None) -> None:
    task = tasks[0]
    if task.name is None:
        planning.protect_inputs(tasks)
        refuse_existing(task.target, job.force)
        tasks = [Task(task.source.absolute(), task.target.absolute())]
    if task.name or scheduler:
        if not run_batch(job, tasks, threads, scheduler):
            raise click.exceptions.Exit(1)
        return
    outcome = job(task, threads)
    for note in outcome.notes:
        say(f"{task.source}: {note}")
    say(f"{task.target}: {outcome.message}")
