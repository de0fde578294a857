"""Runs the paper's experiments on one cube, and writes a CSV table and a plot for each."""

import contextlib
import csv
import functools
import io
import itertools
import math
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mscodec.camera.demosaicking import FULL_SIZE, METHODS, demosaic
from mscodec.camera.msfa.correlation import RHO_D, RHO_F, coding_gain, correlation_model
from mscodec.camera.msfa.pattern import MSFA
from mscodec.codec.arguments.options import one_of
from mscodec.errors import BudgetError, InputError
from mscodec.io.atomic import write_atomically
from mscodec.report.preview import preview
from mscodec.support import Array
from mscodec.support.metrics import psnr

from .arrangement import best_arrangement
from .bench import Bench, MissingBandsError
from .measures import estimate_rho, measured_correlation

RATES = (0.025, 0.05, 0.1, 0.15, 0.2, 0.3)  # bits per pixel per band
DEPTH = 12
TOYS_RHO = (0.9970, 0.9671)  # of the paper's image "Toys"
_PATTERNS = {name: MSFA.load(f"{name}16") for name in ("raster", "zigzag", "dither")}

_Methods = Mapping[str, Mapping[str, Any]]
_Files = Iterator[tuple[str, bytes]]


class _Row(NamedTuple):
    setup: str
    method: str
    target_bpppb: float
    bpppb: float
    dpsnr: float
    opsnr: float
    uncompressed_opsnr: float


def _fixed(rho_f: float, rho_d: float = RHO_D) -> dict[str, Any]:
    return {"transform": "fixed", "rho_f": rho_f, "rho_d": rho_d}


_MAIN: _Methods = {
    "EAI": {"eai": True, "transform": "klt"},
    "EBI KLT": {"transform": "klt"},
    "EBI fixed": _fixed(RHO_F),
}
_ALL: _Methods = {
    **_MAIN,
    "EBI fixed (rho_f 0.995)": _fixed(0.995),
    "EBI direct": {"transform": "direct"},
    "EBI auto": {"transform": "auto"},
}
_END_TO_END: Mapping[str, _Methods] = {  # by the method of demosaicking
    "brauers": {"EBI KLT, brauers": _ALL["EBI KLT"]},
    "adaptive": {
        "EBI best, adaptive": {"effort": "best"},
        "EBI auto, adaptive": _ALL["EBI auto"],
        "EBI KLT, adaptive": _ALL["EBI KLT"],
        "EAI KLT, adaptive": _ALL["EAI"],
        "EAI auto, adaptive": {"eai": True, "transform": "auto"},
        "EAI best, adaptive": {"eai": True, "effort": "best"},
    },
}


def run_study(
    cube: Array,
    wavelengths: Sequence[float],
    folder: str | os.PathLike[str],
    *,
    other_rho: tuple[float, float] = TOYS_RHO,
    rates: Sequence[float] = RATES,
    overwrite: bool = False,
    progress: Callable[[Sequence[str]], Iterable[str]] = iter,
    method: str = "brauers",
) -> dict[str, str]:
    """Writes the results into `folder`. Returns the name of each skipped experiment, with the reason.

    cube: an array of shape (rows, columns, bands), without negative values. If the values are fractional or
        need more than 12 bits, they are scaled to the paper's 12 bits.
    other_rho: the (rho_f, rho_d) of another scene, to compare with this scene's.
    progress: a function that takes the experiments' names and yields them, such as a progress bar's `track`.
    method: the demosaicking method. The default is the one that the paper uses.
    """
    study, skipped = _Study(cube, wavelengths, other_rho, rates, method), {}
    names = [
        "methods",
        "end_to_end",
        "patterns",
        "bands",
        "coding_gain",
        "correlation",
        "rho",
        "vegetation",
        "own_bands",
        "crops",
    ]
    for name in progress(names):
        try:
            for extension, data in list(getattr(study, name)()):
                write_atomically(Path(folder) / f"{name}{extension}", data, overwrite)
        except (MissingBandsError, BudgetError) as reason:
            skipped[name] = str(reason)
    skipped |= study.skipped
    write_atomically(Path(folder) / "skipped.csv", _csv(["experiment", "reason"], skipped.items()), overwrite)
    return skipped


def to_study_depth(cube: Array) -> tuple[Array, int]:
    """Converts the cube to integers of at most 12 bits, and returns it with its bit depth."""
    cube = np.asarray(cube)
    if cube.ndim != 3 or cube.dtype.kind not in "uif" or min(cube.shape[:2]) < 8:
        raise InputError(
            "a study needs a cube of shape (rows, columns, bands) with at least 8 x 8 pixels, but got "
            f"{cube.dtype} of shape {cube.shape}"
        )
    if not np.isfinite(cube).all() or cube.min() < 0 or not cube.any():
        raise InputError("a study needs a cube of finite values that are not negative, and not all zero")
    if cube.dtype.kind == "f" and (cube != np.rint(cube)).any():
        return np.rint(cube / cube.max() * (2**DEPTH - 1)).astype(np.uint16), DEPTH
    depth = max(int(cube.max()).bit_length(), 8)
    return (cube // 2 ** max(depth - DEPTH, 0)).astype(np.uint16), min(depth, DEPTH)


def _csv(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [header, *([f"{v:.6g}" if isinstance(v, float) else v for v in row] for row in rows)]
    )
    return text.getvalue().encode()


class _Study:
    """Each experiment is a method that yields a (name suffix, contents) pair for each of its files."""

    def __init__(
        self,
        cube: Array,
        wavelengths: Sequence[float],
        other_rho: tuple[float, float],
        rates: Sequence[float],
        method: str,
    ) -> None:
        from mscodec.report import plots

        self.cube, self.depth = to_study_depth(cube)
        if len(wavelengths) != self.cube.shape[2]:
            raise InputError(f"there are {len(wavelengths)} wavelengths for {self.cube.shape[2]} bands")
        self.wavelengths, self.other_rho, self.rates, self.plots = list(wavelengths), other_rho, rates, plots
        self.skipped: dict[str, str] = {}
        self.method = one_of("method", method, METHODS)
        self._benches = functools.cache(
            lambda *key: Bench.of(self.cube, self.wavelengths, key[0], self.depth, key[1])
        )
        self.run = functools.cache(lambda bench, rate, **options: bench.run(rate, **options)[:3])

    def bench(self, msfa: MSFA, method: str | None = None) -> Bench:
        return self._benches(msfa, method or self.method)

    def end_to_end(self) -> _Files:
        """Beyond the paper: compares its codec and demosaicking with ours, by the final cube's OPSNR."""
        rows: list[_Row] = []
        for method, chains in _END_TO_END.items():
            rows += self._rows("16 bands, dither", self.bench(_PATTERNS["dither"], method), chains)
        yield ".csv", _csv(_Row._fields, rows)
        if rows:
            yield ".png", self._plot(rows, "opsnr", False, {})

    def methods(self) -> _Files:
        return self._compare({"16 bands, dither": (_PATTERNS["dither"], _ALL)})

    def patterns(self) -> _Files:
        return self._compare({name: (msfa, _MAIN) for name, msfa in _PATTERNS.items()}, overlay=True)

    def bands(self) -> _Files:
        panels = {}
        for title, preset in {"3 bands": "bayer-rggb", "9 bands": "raster9", "16 bands": "dither16"}.items():
            try:
                self.bench(MSFA.load(preset))
                panels[title] = MSFA.load(preset), _MAIN
            except MissingBandsError as reason:
                self.skipped[f"bands: {title}"] = str(reason)
        return self._compare(panels) if panels else iter(())

    def rho(self) -> _Files:
        return self._own_against_other_rho("16 bands, dither", _PATTERNS["dither"])

    def vegetation(self) -> _Files:
        return self._own_against_other_rho("vegetation wavelengths", MSFA.load("vegetation16"))

    def own_bands(self) -> _Files:
        """Beyond the paper: builds a square filter pattern from the cube's own bands, to suit any cube."""
        available = sorted(set(self.wavelengths))
        if (side := min(math.isqrt(len(available)), 4)) < 2:
            raise MissingBandsError("the cube has fewer than four bands")
        chosen = np.array(available)[np.rint(np.linspace(0, len(available) - 1, side**2)).astype(int)]
        return self._compare(
            {f"{side**2} of the cube's own bands, raster": (MSFA(chosen.reshape(side, side)), _ALL)}
        )

    def coding_gain(self) -> _Files:
        rows: list[list[Any]] = []
        for name, msfa in (_PATTERNS | {"searched": best_arrangement(_PATTERNS["raster"])}).items():
            quality: list[Any] = [""] * len(FULL_SIZE)
            with contextlib.suppress(MissingBandsError):  # the gains need no image
                bench = self.bench(msfa)
                quality = [
                    psnr(bench.original, demosaic(bench.frame, bench.msfa, method), self.depth)
                    for method in FULL_SIZE
                ]
            layout = " / ".join(" ".join(map(str, row)) for row in msfa.bands + 1)
            rows.append([name, coding_gain(msfa), coding_gain(msfa, 0.995), *quality, layout])
        header = [
            "pattern",
            "gain_db",
            "gain_db_rho_f_0.995",
            *(f"psnr_{method}" for method in FULL_SIZE),
            "layout",
        ]
        yield ".csv", _csv(header, rows)
        labels = {row[0] + (f" (demosaicked: {row[4]:.2f} dB)" if row[4] else ""): row[1] for row in rows}
        yield ".png", self.plots.bars(labels, "The fixed transform's coding gain", "dB")

    def correlation(self) -> _Files:
        msfa = _PATTERNS["dither"]
        measured = measured_correlation(self.bench(msfa).frame, msfa)
        rhos = {"rho_f 0.9995": (RHO_F, RHO_D), "rho_f 0.995": (0.995, RHO_D), "own rho": self._own_rho(msfa)}
        models = {name: correlation_model(msfa, *rho) for name, rho in rhos.items()}
        rows = [
            [
                name,
                *rhos[name],
                np.mean((model - measured) ** 2),
                np.corrcoef(model.ravel(), measured.ravel())[0, 1],
            ]
            for name, model in models.items()
        ]
        yield (
            ".csv",
            _csv(["model", "rho_f", "rho_d", "mean_squared_error", "correlation_with_measured"], rows),
        )
        matrices = {"measured": measured, **models}
        yield (
            "_matrices.csv",
            _csv(
                ["matrix", *map(str, msfa.band_wavelengths)],
                ([name, *row] for name, m in matrices.items() for row in m),
            ),
        )
        yield ".png", self.plots.matrices(matrices, "correlation")

    def crops(self) -> _Files:
        bench = self.bench(_PATTERNS["dither"])
        cubes = {"demosaicked, uncompressed": bench.demosaicked}
        for name in ("EAI", "EBI direct", "EBI KLT", "EBI fixed", "EBI auto"):
            point = bench.run(0.1, **_ALL[name])
            cubes[f"{name}, 0.1 bpppb: {point.dpsnr:.1f} dB"] = point.cube
        top, left = (max(size // 2 - 64, 0) for size in bench.demosaicked.shape[:2])
        strip = preview(
            np.hstack([cube[top : top + 128, left : left + 128] for cube in cubes.values()]),
            bench.wavelengths,
        )
        yield (
            ".png",
            self.plots.pictures(dict(zip(cubes, np.hsplit(strip, len(cubes)), strict=True)), columns=3),
        )

    def _own_rho(self, msfa: MSFA) -> tuple[float, float]:
        rho_f, rho_d = np.clip(
            estimate_rho(self.bench(msfa).original, self.bench(msfa).wavelengths), 1e-3, 1 - 1e-6
        )
        return float(rho_f), float(rho_d)

    def _own_against_other_rho(self, title: str, msfa: MSFA) -> _Files:
        rhos = {"own": self._own_rho(msfa), "other scene's": self.other_rho}
        methods = {
            f"EBI fixed, {name} rho ({rho[0]:.4f}, {rho[1]:.4f})": _fixed(*rho) for name, rho in rhos.items()
        }
        return self._compare({title: (msfa, {**_MAIN, **methods})})

    def _compare(self, panels: Mapping[str, tuple[MSFA, _Methods]], overlay: bool = False) -> _Files:
        """Plots rate-distortion curves, with a panel for each filter array.

        With `overlay`, there is a panel for each method instead.
        """
        rows: list[_Row] = []
        for title, (msfa, methods) in panels.items():
            rows += self._rows(title, self.bench(msfa), methods)
        yield ".csv", _csv(_Row._fields, rows)
        if rows:
            yield ".png", self._plot(rows, "dpsnr", overlay, {})
            yield (
                "_opsnr.png",
                self._plot(rows, "opsnr", overlay, {r.setup: r.uncompressed_opsnr for r in rows}),
            )

    def _rows(self, title: str, bench: Bench, methods: _Methods) -> Iterator[_Row]:
        for (method, options), rate in itertools.product(methods.items(), self.rates):
            try:
                bpppb, dpsnr, opsnr = self.run(bench, rate, **options)
                yield _Row(title, method, rate, bpppb, dpsnr, opsnr, bench.ceiling)
            except BudgetError:
                self.skipped[f"{title} at {rate:g} bpppb"] = "at this rate, some methods' headers do not fit"

    def _plot(self, rows: list[_Row], measure: str, overlay: bool, ceilings: dict[str, float]) -> bytes:
        curves: dict[str, dict[str, list[tuple[float, float]]]] = {}
        for row in rows:
            panel, line = (row.method, row.setup) if overlay else (row.setup, row.method)
            curves.setdefault(panel, {}).setdefault(line, []).append((row.bpppb, getattr(row, measure)))
        return self.plots.curves(curves, "bits per pixel per band", f"{measure.upper()} (dB)", ceilings)
