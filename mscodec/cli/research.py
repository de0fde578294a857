"""`mscodec demo`, `study`, `train`, `noise` and `arrange`."""

import math
import os
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

import mscodec
from mscodec.archive.images import scan_images
from mscodec.archive.walk import find, real
from mscodec.camera.demosaicking import METHODS
from mscodec.camera.msfa.presets import PAPER_16
from mscodec.camera.msfa.sources import with_noise
from mscodec.errors import InputError
from mscodec.io import read_image, write_image
from mscodec.io.atomic import refuse_existing, write_atomically
from mscodec.io.source import Frame
from mscodec.report import preview
from mscodec.support import Array

from . import options
from .console import say, track
from .paths import ONE_INPUT, PATH


def _wavelengths(context: Any, parameter: Any, text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        if ":" not in text:
            return [float(value) for value in text.split(",")]
        first, last, step = map(float, text.split(":"))
        return [first + step * index for index in range(min(round((last - first) / step) + 1, 1 << 16))]
    except (ValueError, ZeroDivisionError, OverflowError):
        raise click.BadParameter("give a list such as 450,550,650 or a range such as 400:700:10") from None


_wavelengths_option = click.option(
    "--wavelengths",
    callback=_wavelengths,
    metavar="LIST|FIRST:LAST:STEP",
    help="The wavelengths of the cube's bands in nm, if its file does not state them.",
)


def _read_cube(path: Path, wavelengths: list[float] | None, **source: Any) -> tuple[Array, list[float]]:
    image = read_image(path, **dict[str, Any](source, pages="bands"))
    for note in image.notes:
        say(f"{path}: {note}")
    wavelengths = wavelengths or image.wavelengths
    if wavelengths is None and image.array.shape[2:] == (16,):
        wavelengths = list(PAPER_16)
        say(f"{path}: no wavelengths given; assuming the paper's 16 wavelengths")
    if wavelengths is None:
        raise InputError(f"{path} does not give its bands' wavelengths; add --wavelengths")
    if (len(wavelengths),) != image.array.shape[2:]:
        raise InputError(
            f"there are {len(wavelengths)} wavelengths for an image of shape {image.array.shape}"
        )
    return image.array, wavelengths


@click.command()
@click.argument("target", type=PATH, metavar="[OUT]", required=False)
@options.force
def demo(target: Path | None, force: bool) -> None:
    """Encode a synthetic scene, print the results, and draw a picture.

    OUT is a .png file, or a folder to write it into. By default the picture goes into a new file in the
    current folder.
    """
    from mscodec.report import plots
    from mscodec.study import synthetic_cube

    if target is None:
        names = (
            Path(f"mscodec-demo-{count}.png" if count > 1 else "mscodec-demo.png")
            for count in range(1, 1 << 30)
        )
        target = next(name for name in names if force or not name.exists())
    target = target if target.suffix.lower() == ".png" else target / "mscodec-demo.png"
    refuse_existing(target, force)
    msfa = mscodec.MSFA.load("dither16").replace(bit_depth=12)
    frame = mscodec.mosaic(synthetic_cube(), msfa)
    say(
        "A synthetic scene: 512 x 512 pixels, 16 bands under a 4 x 4 mosaic, 12 bits, "
        f"{frame.size * 12 // 8} bytes raw."
    )
    runs: list[tuple[str, float | None]] = [
        ("auto", None),
        *((name, 0.5) for name in ("direct", "none", "fixed", "klt", "auto")),
    ]
    decoded, lines = {}, []
    for transform, bpp in runs:
        mscodec.encode(frame, msfa, transform=transform, bpp=bpp)  # so that the time excludes compiling
        start = time.perf_counter()
        data = mscodec.encode(frame, msfa, transform=transform, bpp=bpp)
        seconds, decoded[transform] = time.perf_counter() - start, mscodec.decode(data)
        psnr = mscodec.psnr(frame, decoded[transform], 12)
        quality = "lossless" if psnr == math.inf else f"PSNR {psnr:.2f} dB"
        lines.append(
            f"  {transform:<7}{len(data):>7} bytes {8 * len(data) / frame.size:6.3f} bpp  "
            f"{quality:<14}{1000 * seconds:4.0f} ms"
        )
    for line in lines:
        say(line)

    crop = np.s_[128:384, 128:384]
    uncompressed = mscodec.demosaic(frame, msfa, "adaptive")
    cubes = {"demosaicked, uncompressed": uncompressed}
    for name in ("direct", "auto"):
        cube = mscodec.demosaic(decoded[name], msfa, "adaptive")
        cubes[f"{name}, 0.5 bpp: DPSNR {mscodec.psnr(uncompressed, cube, 12):.1f} dB"] = cube
    strip = preview(np.hstack([cube[crop] for cube in cubes.values()]), PAPER_16)
    panels = {
        "synthetic raw frame": preview(frame[crop]),
        **dict(zip(cubes, np.hsplit(strip, 3), strict=True)),
    }
    write_atomically(target, plots.pictures(panels), force)
    say(f"Wrote {target}")


@click.command()
@click.argument("cube", type=ONE_INPUT)
@click.argument("folder", type=PATH, metavar="OUT")
@_wavelengths_option
@click.option(
    "--other",
    type=ONE_INPUT,
    help="A second cube, whose correlations (rho) are compared with CUBE's. "
    "Default: the values of the paper's image Toys.",
)
@click.option(
    "--method",
    type=click.Choice(METHODS),
    default="brauers",
    help="The demosaicking method. Default: brauers, as in the paper.",
)
@options.source
@options.force
def study(
    cube: Path,
    folder: Path,
    wavelengths: list[float] | None,
    other: Path | None,
    method: str,
    force: bool,
    **source: Any,
) -> None:
    """Run the paper's experiments on a cube.

    The tables and plots are written into the folder OUT.
    """
    from mscodec.study import estimate_rho, run_study
    from mscodec.study.experiments import TOYS_RHO

    if not force and folder.is_dir() and any(folder.glob("*.csv")):
        raise InputError(f"{folder} holds results already; use --force to replace them")
    rho = estimate_rho(*_read_cube(other, wavelengths, **source)) if other else TOYS_RHO
    skipped = run_study(
        *_read_cube(cube, wavelengths, **source), folder, other_rho=rho, overwrite=force, method=method,
        progress=lambda names: track(names, len(names), "Experiments"),
    )  # fmt: skip
    for name, reason in skipped.items():
        say(f"Skipped {name}: {reason}")
    say(f"Wrote the tables and plots into {folder}")


@click.command()
@click.argument("sources", nargs=-1, required=True, type=PATH, metavar="IN...")
@click.argument("target", type=PATH, metavar="OUT.npy")
@options.camera
@options.source
@options.force
def train(
    sources: Sequence[Path],
    target: Path,
    msfa: str | None,
    filter_set: str | None,
    force: bool,
    **source: Any,
) -> None:
    """Train a KLT matrix on frames from one camera.

    Use the result with `mscodec encode --transform OUT.npy`.
    """
    from mscodec.study import train_klt

    if (pattern := options.load_msfa(msfa, filter_set)) is None or target.suffix.lower() != ".npy":
        raise InputError("training needs --msfa, and an output that ends in .npy")
    refuse_existing(target, force)
    pages = _frames_in(sources, source, target)
    matrix = train_klt((frame.read().array for frame in pages), pattern)
    write_image(target, matrix, overwrite=force)
    say(f"{target}: a {len(matrix)} x {len(matrix)} matrix from {len(pages)} frames")


@click.command()
@click.argument("sources", nargs=-1, required=True, type=PATH, metavar="IN...")
@click.option(
    "--into", type=ONE_INPUT, metavar="CAMERA.toml", help="Write the noise model into this camera file."
)
@options.source
@click.option("--force", is_flag=True, help="Replace an existing noise model in the camera file.")
def noise(sources: Sequence[Path], into: Path | None, force: bool, **source: Any) -> None:
    """Measure a camera's noise.

    IN is two or more raw frames of one still scene that has both dark and bright parts. The command prints
    the noise model as a line for the camera's .toml file.
    """
    if into and into.suffix.lower() != ".toml":
        raise InputError(f"--into needs a camera file that ends in .toml, not {into}")
    if into and mscodec.MSFA.load(into).noise and not force:
        raise InputError(f"{into} already has a noise model; use --force to replace it")
    frames = _frames_in(sources, source)
    model = mscodec.measure_noise(frame.read().array for frame in frames)
    lines = [
        f"# From {len(frames)} frames: variance = gain * value + floor, in counts.",
        f"noise = {{ gain = {model.gain:.4g}, floor = {model.floor:.5g} }}",
    ]
    for line in lines:
        say(line)
    if into:
        text = with_noise(into, "\n".join(lines)).replace("\n", os.linesep)
        write_atomically(real(into), text.encode(), overwrite=True)
        say(f"Wrote the noise model into {into}", error=True)


def _frames_in(sources: Sequence[Path], source: dict[str, Any], output: Path | None = None) -> list[Frame]:
    found, reading = find(sources), replace(options.take_read_options(source), mosaic=True)
    for remark in found.remarks:
        say(f"{remark.name}: {remark.message}", error=True)
    return [frame for one in scan_images(found, reading, output) for frame in one.frames]


@click.command()
@options.camera
@click.option(
    "--cube",
    type=ONE_INPUT,
    help="The scene on which to measure the demosaicking PSNR. Default: a synthetic scene.",
)
@_wavelengths_option
def arrange(
    msfa: str | None, filter_set: str | None, cube: Path | None, wavelengths: list[float] | None
) -> None:
    """Search for the filter layout with the highest coding gain."""
    from mscodec.study import best_arrangement, synthetic_cube
    from mscodec.study.bench import Bench
    from mscodec.study.experiments import to_study_depth

    if (given := options.load_msfa(msfa, filter_set)) is None or None in given.band_wavelengths:
        raise InputError("arranging needs --msfa with a wavelength for every filter")
    own = [w for w in given.band_wavelengths if w is not None]
    scene, bands = _read_cube(cube, wavelengths) if cube else (synthetic_cube(wavelengths=own), own)
    scene, depth = to_study_depth(scene)
    for name, pattern in {"given": given, "best found": best_arrangement(given)}.items():
        quality = Bench.of(scene, bands, pattern, depth).ceiling
        say(
            f"{name}: coding gain {mscodec.coding_gain(pattern):.3f} dB, demosaicking PSNR "
            f"{quality:.2f} dB on {cube or 'a synthetic scene'}"
        )
        for row in pattern.wavelengths or ():
            say("  " + " ".join(f"{wavelength:6g}" for wavelength in row))
