"""`Reflectance` on simulated cameras: its accuracy, the error that coding adds, and its speed."""

import argparse
import functools
from pathlib import Path

import numpy as np

import corpus
import mscodec
from mscodec.support import Array
from simulation import Camera, calibrations
from tables import print_table
from timing import alternated

VISIBLE, INFRARED = (
    "CMV2K-SSM4x4-470_620-9.4.10.10_HS03-VIS.xml",
    "CMV2K-SSM5x5-665_975-13.8.15.1_HS02-NIR.xml",
)
REFERENCE_FRAMES = 100
MODES = {
    "lossless": {},
    "`max_sigma=0.5`": {"max_sigma": 0.5},
    "`max_error=2`": {"max_error": 2},
    "`bpp=1`": {"bpp": 1},
}


def rms(errors: Array) -> float:
    return float(np.sqrt(np.mean(np.square(errors, dtype=float))))


def cropped(path: Path, filter_set: str | None = None) -> Camera:
    """The camera with frames that show a part of its filtered area, from the corner of a cell."""
    camera = Camera(path, filter_set)
    camera.msfa = camera.msfa.replace(offset=(0, 0), area=None)
    return camera


def meter(camera: Camera, white: object, dark: object, corrected: bool = True) -> mscodec.Reflectance:
    correction = (
        {"correction": camera.path, "filter_set": camera.filter_set} if corrected else {"correction": False}
    )
    return mscodec.Reflectance(camera.msfa, white, dark, **correction)


def chart(camera: Camera) -> tuple[Array, Array]:
    """500 random spectra, and their frame without noise. Each fills one cell."""
    spectra, labels = camera.random_spectra(500), np.arange(500).reshape(20, 25)
    return spectra, camera.patches(np.kron(labels, np.ones(camera.msfa.shape, int)), spectra)


def accuracy(camera: Camera) -> list[str]:
    (spectra, frame), rng = chart(camera), np.random.default_rng(0)
    exact = [camera.flat(frame.shape, value) for value in (1, 0)]
    trials = [
        (meter(camera, *exact, corrected=False), frame),
        (meter(camera, *exact), frame),
        (meter(camera, *camera.references(frame.shape, REFERENCE_FRAMES, rng)), camera.read_out(frame, rng)),
    ]
    errors = [
        one.cube(image, "cells").reshape(len(spectra), -1) - camera.at(spectra, one.wavelengths)
        for one, image in trials
    ]
    name = camera.path.stem + (f", {camera.filter_set}" if camera.filter_set else "")
    return [name, *(f"{rms(error):.3f}" for error in errors)]


def textured(camera: Camera, scene: str) -> Array:
    """The frame without noise of a CAVE scene, whose 31 bands are spread over the camera's range."""
    cube = mscodec.io.read_image(corpus.DATA / "scenes" / f"cave_{scene}").array[:500, :500] / 65535
    wavelengths = camera.msfa.band_wavelengths
    centres = np.linspace(wavelengths[0] - 20, wavelengths[-1] + 20, cube.shape[2])
    triangles = [np.interp(camera.nanometres, centres, one) for one in np.eye(len(centres))]
    return camera.mixtures(cube, np.array(triangles))


def coding_errors(camera: Camera) -> list[list[str]]:
    """For each mode: the size, what coding changes, and the error of noise and coding together."""
    rng, rows = np.random.default_rng(0), []
    clean = [textured(camera, scene) for scene in corpus.CAVE_SCENES]
    noisy = [camera.read_out(frame, rng) for frame in clean]
    reflectance = meter(camera, *camera.references(clean[0].shape, REFERENCE_FRAMES, rng))

    def cubes(frames: list[Array]) -> list[Array]:
        return [
            np.array([reflectance.cube(frame, method) for frame in frames])
            for method in ("cells", "adaptive")
        ]

    ideal, uncoded = cubes(clean), cubes(noisy)
    for name, options in MODES.items():
        files = [mscodec.encode(frame, camera.msfa.replace(noise=camera.noise), **options) for frame in noisy]
        decoded = cubes([mscodec.decode(data) for data in files])
        errors = rms(decoded[0] - uncoded[0]), rms(decoded[0] - ideal[0]), rms(decoded[1] - ideal[1])
        bpp = np.mean([mscodec.info(data).bpp for data in files])
        rows.append(
            [" x ".join(map(str, camera.msfa.shape)), name, f"{bpp:.2f}", *(f"{e:.4f}" for e in errors)]
        )
    return rows


def speed(frame: corpus.Frame, path: Path, threads: int) -> list[str]:
    """A real 8-bit frame, with simulated references and the matrix of a camera with the same cell."""
    camera, image = Camera(path), frame.image
    white, dark = (camera.flat(image.shape, value) / 4 for value in (1, 0))
    reflectance = mscodec.Reflectance(path, white, dark)
    data = mscodec.encode(image, frame.msfa, coder="ht")
    cube = functools.partial(reflectance.cube, image, threads=threads)
    demosaic = functools.partial(mscodec.demosaic, image, camera.msfa, "adaptive", threads=threads)
    whole, bare = alternated([cube, demosaic])
    cells, decoding = alternated([lambda: cube("cells"), lambda: mscodec.decode(data, threads=threads)], 30)
    times = [f"{1000 * whole:.0f}", f"{whole / bare:.2f}", f"{1000 * cells:.1f}", f"{cells / decoding:.2f}"]
    return [frame.name, str(threads), *times]


def plot(camera: Camera, path: Path) -> None:
    from matplotlib.figure import Figure

    rng, spectra = np.random.default_rng(0), camera.random_spectra(500)[:3]
    frame = camera.read_out(camera.patches(np.arange(3).repeat(40)[None].repeat(40, 0), spectra), rng)
    white, dark = map(list, camera.references(frame.shape, REFERENCE_FRAMES, rng))
    figure = Figure((10, 3.3), layout="constrained")
    panels = figure.subplots(1, 3, sharey=True)
    for corrected, label, style in ((False, "without the matrix", "C1x"), (True, "with the matrix", "C0o")):
        reflectance = meter(camera, white, dark, corrected)
        patches = np.split(reflectance.cube(frame, "cells"), 3, axis=1)
        for axes, patch in zip(panels, patches, strict=True):
            axes.plot(reflectance.wavelengths, patch.mean(axis=(0, 1)), style, label=label, markersize=5)
    low, high = camera.msfa.band_wavelengths[0] - 15, camera.msfa.band_wavelengths[-1] + 15
    for axes, spectrum in zip(panels, spectra, strict=True):
        axes.plot(camera.nanometres, spectrum, "k", label="true", linewidth=1, zorder=0)
        axes.set(xlim=(low, high), ylim=(0, 1), xlabel="wavelength, nm")
    panels[0].set_ylabel("reflectance")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["errors", "speed"])
    parser.add_argument("--plot", type=Path, help="draw true and recovered spectra into this file, and stop")
    arguments = parser.parse_args()
    if not corpus.available():
        raise SystemExit("Error: this needs the calibration files and scenes in MSCODEC_TEST_DATA")
    paths = {name: corpus.DATA / "calibration" / file for name, file in (("4x4", VISIBLE), ("5x5", INFRARED))}
    if arguments.plot:
        plot(cropped(paths["5x5"]), arguments.plot)
        return
    if arguments.only != "speed":
        header = ["Calibration file", "Without the matrix", "With it", "With it, and noise"]
        print_table(header, (accuracy(cropped(*one)) for one in calibrations()))
        errors = ["Change by coding, `cells`", "Total error, `cells`", "Total error, `adaptive`"]
        rows = (row for path in paths.values() for row in coding_errors(cropped(path)))
        print_table(["Camera", "Mode", "bpp", *errors], rows)
    if arguments.only != "errors":
        frames = {cell: max(name for name in corpus.descriptions() if cell in name) for cell in paths}
        header = [
            "Frame",
            "Threads",
            "`adaptive`, ms",
            "Ratio to `demosaic`",
            "`cells`, ms",
            "Ratio to decoding",
        ]
        print_table(
            header, (speed(corpus.frame(frames[cell]), paths[cell], n) for cell in paths for n in (1, 2))
        )


if __name__ == "__main__":
    main()
