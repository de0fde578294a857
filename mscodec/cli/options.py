"""Options that several commands share."""

import json
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import click
import numpy as np

from mscodec.camera.msfa.pattern import MSFA
from mscodec.codec.arguments.job import EFFORTS, NAMED_TRANSFORMS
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
    """An option's value that consists of integers separated by x or by commas."""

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
    return MSFA.load(name_or_path(name), filter_set=filter_set)


def name_or_path(text: str) -> str | Path:
    return one_input(text) if Path(text).suffix else text


def take_read_options(given: dict[str, Any]) -> ReadOptions:
    """Removes the options of the group `source` from `given`, and returns them."""
    return ReadOptions(
        *(given.pop(name) for name in ("shape", "dtype", "pages", "stride", "skip", "dataset"))
    )


_PAIR = Numbers("N|ROWSxCOLUMNS", 1, 2)

force = click.option("--force", is_flag=True, help="Replace existing files.")
threads = click.option(
    "--threads", type=click.IntRange(1), help="The number of threads. Default: one for each core."
)
limits = click.option(
    "--limit",
    "limits",
    multiple=True,
    callback=_limits,
    metavar="NAME=N",
    help="Change the limit on how many samples, tiles, code_blocks or packets a file may declare.",
)
batch = together(
    click.option("--scheduler", metavar="ADDRESS", help="Run on this dask.distributed scheduler."),
    threads,
    force,
)
camera = together(
    click.option(
        "--msfa",
        metavar="M",
        help="The camera's filter array. Give a size such as 5x5, a preset, a .toml camera file, "
        "an imec .xml calibration file, or none.",
    ),
    click.option(
        "--filter-set",
        metavar="NAME",
        help="The installed filter set, if the calibration file lists several.",
    ),
)
source = together(
    click.option(
        "--shape",
        type=Numbers("ROWSxCOLUMNS[xBANDS]", 2, 3),
        help="The shape of the image in a headerless file.",
    ),
    click.option(
        "--dtype",
        help="The sample type of a headerless file, such as uint8, uint16, or '>u2' for big-endian. "
        "The packed types are Mono10p, Mono12p, Mono12Packed, RAW10 and RAW12.",
    ),
    click.option(
        "--stride",
        type=click.IntRange(1),
        help="The number of bytes per row of a headerless file, padding included.",
    ),
    click.option(
        "--skip",
        type=click.IntRange(0),
        default=0,
        help="The number of bytes before the first row of a headerless file.",
    ),
    click.option(
        "--pages",
        type=click.Choice(["frames", "bands"], case_sensitive=False),
        help="Whether a file's pages, or the first axis of its array, are frames or bands.",
    ),
    click.option("--dataset", metavar="NAME", help="The array to read from an HDF5 or MATLAB file."),
)
coding = together(
    click.option("--bpp", type=float, help="Compress lossily to at most this many bits per pixel."),
    click.option("--ratio", type=float, help="Compress lossily by at least this ratio."),
    click.option("--psnr", type=float, help="Compress lossily to at least this PSNR, in dB."),
    click.option(
        "--effort",
        type=click.Choice(EFFORTS, case_sensitive=False),
        help="With --bpp, --ratio or --psnr, best gives a better picture or a smaller file, but is "
        "much slower to encode and to decode. Default: fast.",
    ),
    click.option("--max-error", type=int, help="Change no sample by more than this many counts."),
    click.option(
        "--max-sigma",
        type=float,
        help="Change no sample by more than this many standard deviations of its noise.",
    ),
    click.option(
        "--noise",
        callback=_noise,
        metavar="GAIN,FLOOR",
        help="The noise model for --max-sigma. Default: the one in the camera file.",
    ),
    click.option(
        "--transform",
        default="auto",
        callback=_transform,
        metavar="T",
        help=f"One of {', '.join(NAMED_TRANSFORMS)}, or a .npy or .csv file with a matrix. Default: auto.",
    ),
    click.option(
        "--coder",
        type=click.Choice(["mq", "ht"], case_sensitive=False),
        help="The block coder. ht (HTJ2K) is several times faster, but makes slightly larger files. "
        "Default: mq, or ht for a .jph file.",
    ),
    click.option(
        "--bit-depth",
        type=int,
        help="The number of bits in a sample. Default: the camera's, or else the smallest depth "
        "of at least 8 that holds the values.",
    ),
    click.option(
        "--metadata", callback=_metadata, metavar="JSON|FILE", help="A JSON object to keep in the file."
    ),
    click.option("--levels", type=int, help="The number of wavelet levels."),
    click.option("--block-size", type=_PAIR, help="The size of a code-block. Default: 64."),
    click.option("--tile-size", type=_PAIR, help="The size of a tile in pixels. Default: one tile."),
    click.option(
        "--precinct-size",
        type=_PAIR,
        help="The size of a precinct. Default: one precinct for each resolution.",
    ),
    click.option(
        "--progression",
        type=click.Choice(PROGRESSIONS, case_sensitive=False),
        help="The order of the packets. Default: LRCP.",
    ),
    click.option("--layers", type=int, help="The number of quality layers. Default: 1."),
    click.option(
        "--rho-f", type=float, help="The correlation per nanometre that the fixed transform assumes."
    ),
    click.option("--rho-d", type=float, help="The correlation per pixel that the fixed transform assumes."),
)
