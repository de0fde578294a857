"""The part of `mscodec decode` that makes reflectance."""

import warnings
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import click

import mscodec
from mscodec.archive.decode import scenes_in
from mscodec.archive.walk import find
from mscodec.archive.workers import Outcome
from mscodec.errors import InputError
from mscodec.support.text import counted

from .console import say
from .options import name_or_path, together
from .paths import PATH, one_input

_REFERENCES = ("white", "dark", "white_dark")
_ARGUMENTS = (*_REFERENCES, "exposure", "panel", "correction", "saturation")  # of `Reflectance`


def _panel(context: Any, parameter: Any, text: str | None) -> float | Path | None:
    try:
        return None if text is None else float(text)
    except ValueError:
        return one_input(text or "")


def _correction(context: Any, parameter: Any, text: str | None) -> bool | Path | None:
    if text is None:
        return None
    return False if text.lower() == "none" else one_input(text)


options = together(
    click.option(
        "--white",
        type=PATH,
        help="Write reflectance, with this white reference. It is a file, a folder or a quoted pattern, "
        "coded or not. Several frames are averaged.",
    ),
    click.option("--dark", type=PATH, help="The dark reference, at the scene's exposure."),
    click.option(
        "--white-dark", type=PATH, help="The dark reference at the white's exposure. Default: --dark."
    ),
    click.option("--exposure", type=float, help="The scene's exposure over the white's. Default: 1."),
    click.option(
        "--panel",
        callback=_panel,
        metavar="NUMBER|FILE",
        help="The white panel's reflectance, or a table of wavelengths and reflectances. Default: 1.",
    ),
    click.option(
        "--correction",
        callback=_correction,
        metavar="FILE|none",
        help="The spectral correction: a .npy or .csv matrix, an imec .xml file, or none. "
        "Default: the matrix of --msfa.",
    ),
    click.option(
        "--saturation", type=float, help="The value at which the sensor saturates. Default: by its bit depth."
    ),
)


def take_options(given: dict[str, Any], preview: bool) -> dict[str, Any]:
    """Removes the options of this module from `given`, and returns them."""
    taken = {name: given.pop(name) for name in _ARGUMENTS if name in given}
    if taken and "white" not in taken:
        raise click.UsageError(f"--{next(iter(taken)).replace('_', '-')} needs --white")
    partial = {"--preview": preview, "--reduce": given.get("reduce"), "--region": given.get("region")}
    if taken and (others := [name for name, value in partial.items() if value]):
        raise click.UsageError(f"--white cannot be combined with {others[0]}")
    return taken


def require_floats(extension: str) -> None:
    if extension == ".png":
        raise InputError("a PNG file cannot hold reflectance, which is float32; use .hdr, .tif or .npy")


def files_of(taken: dict[str, Any]) -> set[Path]:
    from mscodec.recording.references import files_at

    with warnings.catch_warnings(action="ignore"):  # `make_meter` shows them
        return {file for name in _REFERENCES if name in taken for file in files_at(taken[name])}


def stated_camera(sources: Sequence[Path], output: Path, references: set[Path]) -> "mscodec.MSFA":
    from mscodec.recording.frame_file import read_header

    first = next(iter(scenes_in(find(sources, output), references)), None)
    if first is None:
        raise InputError(f"{', '.join(map(str, sources))} holds no JPEG 2000 file")
    if (msfa := read_header(first).msfa) is None:
        raise InputError(f"{first} has no filter array; give one with --msfa")
    return msfa


def make_meter(
    camera: Any, filter_set: str | None, taken: dict[str, Any], threads: int | None, extension: str
) -> "mscodec.Reflectance":
    """Reads the references, and says what is used and assumed."""
    camera = name_or_path(camera) if isinstance(camera, str) else camera
    with warnings.catch_warnings(record=True, action="always") as caught:
        meter = mscodec.Reflectance(camera, filter_set=filter_set, threads=threads, **taken)
    for note in meter.notes:
        say(note[0].upper() + note[1:])
    for warning in caught or ():
        say(f"Warning: {warning.message}", error=True)
    if any(meter.wavelengths) and (extension != ".hdr" or None in meter.wavelengths):
        listed = ", ".join(
            f"{wavelength:.1f}" if wavelength else "unknown" for wavelength in meter.wavelengths
        )
        say(f"The bands' wavelengths are {listed} nm")
    return meter


def with_summary(outcomes: Iterable[Outcome], name: str) -> Iterator[Outcome]:
    """Passes the outcomes on, and adds a note that counts the NaN in their cubes."""
    measured = []
    for outcome in outcomes:
        measured += [outcome] if outcome.result else []
        yield outcome
    if measured:
        yield Outcome(name, "note", summary(measured))


def summary(outcomes: list[Outcome]) -> str:
    saturated, missing, dead, cells = map(sum, zip(*(outcome.result for outcome in outcomes), strict=True))
    if not cells:
        return "no cell has NaN"
    causes = f"{counted(saturated, 'saturated sample')}, {dead} dead and {missing} without data"
    if len(outcomes) == 1:
        return f"NaN in {counted(cells, 'cell')}, with {causes}"
    worst = max(outcomes, key=lambda outcome: outcome.result.cells)
    affected = sum(outcome.result.cells > 0 for outcome in outcomes)
    return (
        f"NaN in {affected} of {len(outcomes)} cubes: {counted(cells, 'cell')} in all, with {causes}; "
        f"{worst.name} has the most, {counted(worst.result.cells, 'cell')}"
    )
