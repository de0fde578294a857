"""Options that several commands share."""

import json
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
import numpy as np

from mscodec.camera.msfa.pattern import MSFA
from mscodec.codec.arguments.job import NAMED_TRANSFORMS
from mscodec.codestream.limits import Limits
from mscodec.codestream.styles import PROGRESSIONS
from mscodec.errors import InputError
from mscodec.io.files import reading
from mscodec.io.source import ReadOptions
from mscodec.support import Array
from mscodec.support.text import parse_size, read_text

from .paths import one_input

Decorator = Callable[[Any], Any]


class Numbers(click.ParamType):  # type: ignore[type-arg]
    """Whole numbers joined by x or commas."""

    def __init__(self, name: str, *counts: int) -> None:
        self.name, self._counts = name, counts

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        numbers = parse_size(value) if isinstance(value, str) else value
        if not numbers or len(numbers) not in self._counts:
            self.fail(f"{value!r} is not of the form {self.name}", param, ctx)
        return numbers[0] if len(numbers) == 1 else numbers

    def get_metavar(self, param: Any, ctx: Any) -> str:
        return self.name


def together(*options: Decorator) -> Decorator:
    def apply(command: Any) -> Any:
        for option in reversed(options):
            command = option(command)
        return command

    return apply


def _limits(context: Any, parameter: Any, settings: tuple[str, ...]) -> Limits:
    pairs = [setting.replace("-", "_").partition("=")[::2] for setting in settings]
    names = [field.name for field in fields(Limits)]
    if not all(name in names and value.isdecimal() for name, value in pairs):
        raise click.BadParameter(f"give NAME=NUMBER, where NAME is one of {', '.join(names)}")
    return Limits(**{name: int(value) for name, value in pairs})


def _metadata(context: Any, parameter: Any, text: str | None) -> dict[str, Any]:
    if text is None:
        return {}
    try:
        value = json.loads(text if text.lstrip().startswith("{") else read_text(one_input(text)))
    except (ValueError, RecursionError) as error:
        raise click.BadParameter(str(error)) from None
    if not isinstance(value, dict):
        raise click.BadParameter("it must be a JSON object")
    return value


def _noise(context: Any, parameter: Any, text: str | None) -> dict[str, float] | None:
    try:
        return (
            None if text is None else dict(zip(("gain", "floor"), map(float, text.split(",")), strict=True))
        )
    except ValueError:
        raise click.BadParameter("give the two numbers that `mscodec noise` prints, as in 0.279,5") from None


def _transform(context: Any, parameter: Any, text: str) -> str | Array:
    if Path(text).suffix.lower() not in (".npy", ".csv", ".txt"):
        return text
    path = one_input(text)
    with reading(path):
        if path.suffix.lower() == ".npy":
            return np.load(path, allow_pickle=False)
        return np.loadtxt(read_text(path).replace(",", " ").splitlines(), ndmin=2)


def load_msfa(name: str | None, filter_set: str | None) -> MSFA | None:
    if name is None or name.lower() == "none":
        if filter_set:
            raise InputError("--filter-set needs an imec calibration file as --msfa")
        return None
    return MSFA.load(one_input(name) if Path(name).suffix else name, filter_set=filter_set)


def take_read_options(given: dict[str, Any]) -> ReadOptions:
    """Removes the options of `source` from those given."""
    return ReadOptions(
        *(given.pop(name) for name in ("shape", "dtype", "pages", "stride", "skip", "dataset"))
    )


_PAIR = Numbers("N|ROWSxCOLUMNS", 1, 2)

force = click.option("--force", is_flag=True, help="Replace files that exist.")
threads = click.option("--threads", type=click.IntRange(1), help="Default: all cores.")
limits = click.option(
    "--limit",
    "limits",
    multiple=True,
    callback=_limits,
    metavar="NAME=N",
    help="Change a limit on what a file may declare.",
)
batch = together(
    click.option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed scheduler."),
    threads,
    force,
)
camera = together(
    click.option("--msfa", metavar="M", help="A size such as 5x5, a preset, a .toml, an imec .xml, or none."),
    click.option(
        "--filter-set", metavar="NAME", help="The fitted filters, where a calibration lists several."
    ),
)
source = together(
    click.option("--shape", type=Numbers("ROWSxCOLUMNS[xBANDS]", 2, 3), help="Of a headerless file."),
    click.option(
        "--dtype",
        help="Of a headerless file: uint8, uint16, '>u2' for big-endian, ..., or packed: "
        "Mono10p, Mono12p, Mono12Packed, RAW10, RAW12.",
    ),
    click.option("--stride", type=click.IntRange(1), help="Of a headerless file: bytes from row to row."),
    click.option(
        "--skip", type=click.IntRange(0), default=0, help="Of a headerless file: bytes before it starts."
    ),
    click.option(
        "--pages",
        type=click.Choice(["frames", "bands"], case_sensitive=False),
        help="What a file's pages are, or the first axis of its array.",
    ),
    click.option("--dataset", metavar="NAME", help="Which array of an HDF5 or MATLAB file."),
)
coding = together(
    click.option("--bpp", type=float, help="Lossy: at most so many bits per pixel."),
    click.option("--ratio", type=float, help="Lossy: at least this compression ratio."),
    click.option("--psnr", type=float, help="Lossy: at least this PSNR, in dB."),
    click.option("--max-error", type=int, help="No sample is off by more than this."),
    click.option(
        "--max-sigma", type=float, help="No sample is off by more than so many deviations of its noise."
    ),
    click.option(
        "--noise", callback=_noise, metavar="GAIN,FLOOR", help="For --max-sigma. Default: the camera file's."
    ),
    click.option(
        "--transform",
        default="auto",
        callback=_transform,
        metavar="T",
        help=f"{', '.join(NAMED_TRANSFORMS)}, or a matrix in a .npy or .csv file.",
    ),
    click.option(
        "--coder",
        type=click.Choice(["mq", "ht"], case_sensitive=False),
        help="ht (HTJ2K) is several times faster, for slightly larger files. Default: mq; ht for .jph.",
    ),
    click.option("--bit-depth", type=int, help="Default: the camera's, or the least from 8 up."),
    click.option(
        "--metadata", callback=_metadata, metavar="JSON|FILE", help="A JSON object to keep in the file."
    ),
    click.option("--levels", type=int, help="Wavelet levels."),
    click.option("--block-size", type=_PAIR, help="Of code-blocks. Default: 64."),
    click.option("--tile-size", type=_PAIR, help="In pixels. Default: one tile."),
    click.option("--precinct-size", type=_PAIR, help="Default: one precinct for each resolution."),
    click.option(
        "--progression", type=click.Choice(PROGRESSIONS, case_sensitive=False), help="Default: LRCP."
    ),
    click.option("--layers", type=int, help="Quality layers. Default: 1."),
    click.option("--rho-f", type=float, help="The fixed transform's correlation per nm."),
    click.option("--rho-d", type=float, help="The fixed transform's correlation per pixel."),
)
