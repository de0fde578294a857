"""Runs the paper's experiments on the test data; prints the table of docs/paper.md and redraws its plots.

    MSCODEC_TEST_DATA=FOLDER python benchmarks/paper.py OUT

OUT gets each scene's full results. Only curves go into docs/, since the scenes may not be shipped.
"""

import csv
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.io import loadmat

import corpus
from mscodec.io import read_image
from mscodec.study import run_study
from mscodec.support import Array
from tables import print_table

FIGURES = Path(__file__).parent.parent / "docs" / "figures"
PLOTS = {"stuffed_toys": ("methods", "end_to_end", "bands", "bands_opsnr"), "samson": ("vegetation",)}


def scenes() -> Iterator[tuple[str, Array, list[float]]]:
    folders = {name: f"cave_{name}" for name in corpus.CAVE_SCENES} | {"sentinel2": "sentinel2_sundarbans"}
    for name, folder in folders.items():
        image = read_image(corpus.DATA / "scenes" / folder)
        yield name, image.array, image.wavelengths
    samson = loadmat(corpus.DATA / "scenes" / "samson_1.mat")["V"]
    yield "samson", samson.T.reshape(95, 95, 156), list(np.linspace(401, 889, 156))


def figures(folder: Path) -> dict[str, str]:
    """At 0.1 bpppb; a figure whose experiment was skipped is left out."""

    def rows(name: str) -> list[dict[str, str]]:
        path = folder / f"{name}.csv"
        return list(csv.DictReader(path.read_text().splitlines())) if path.exists() else []

    def at(name: str, column: str, *pairs: tuple[str, str]) -> str:
        chosen = [row for row in rows(name) if row["target_bpppb"] == "0.1"]
        found = [
            next((row for row in chosen if setup in row["setup"] and row["method"].startswith(method)), None)
            for setup, method in pairs
        ]
        return " / ".join(f"{float(row[column]):.2f}" for row in found) if all(found) else ""

    def methods(*names: str) -> list[tuple[str, str]]:
        return [("", name) for name in names]

    main, rhos = methods("EAI", "EBI KLT"), methods("EBI KLT", "EBI fixed, own", "EBI fixed, other")
    found = {
        "EAI / EBI with KLT": at("methods", "dpsnr", *main),
        "fixed transform with rho_f 0.9995 / 0.995": at(
            "methods", "dpsnr", *methods("EBI fixed", "EBI fixed (rho_f")
        ),
        "direct / auto": at("methods", "dpsnr", *methods("EBI direct", "EBI auto")),
        "fixed transform with the layout raster / zig-zag / dither": at(
            "patterns", "dpsnr", *((name, "EBI fixed") for name in ("raster", "zigzag", "dither"))
        ),
        "3 bands: EAI / KLT": at("bands", "dpsnr", ("3 bands", "EAI"), ("3 bands", "EBI KLT")),
        "9 bands: EAI / KLT": at("bands", "dpsnr", ("9 bands", "EAI"), ("9 bands", "EBI KLT")),
        "OPSNR: EAI / KLT": at("methods", "opsnr", *main),
        "OPSNR: KLT with brauers / auto with adaptive": at(
            "end_to_end", "opsnr", *methods("EBI KLT, brauers", "EBI auto, adaptive")
        ),
        "OPSNR with adaptive: EAI / EBI, both KLT": at(
            "end_to_end", "opsnr", *methods("EAI KLT", "EBI KLT, ad")
        ),
        "OPSNR with adaptive: EAI / EBI, both auto": at(
            "end_to_end", "opsnr", *methods("EAI auto", "EBI auto")
        ),
        "OPSNR with adaptive: EAI / EBI, both best": at(
            "end_to_end", "opsnr", *methods("EAI best", "EBI best")
        ),
        "uncompressed OPSNR: 3 / 9 / 16 bands": at(
            "bands", "uncompressed_opsnr", *((f"{n} bands", "EAI") for n in (3, 9, 16))
        ),
        "KLT / fixed with own rho / with Toys' rho": at("rho", "dpsnr", *rhos),
        "vegetation wavelengths: EAI / KLT / fixed with own rho / with Toys' rho": at(
            "vegetation", "dpsnr", ("", "EAI"), *rhos
        ),
        "own bands: EAI / KLT / fixed / auto": at(
            "own_bands", "dpsnr", *main, *methods("EBI fixed", "EBI auto")
        ),
        "uncompressed OPSNR: raster / zig-zag / dither / the layout from `arrange`": " / ".join(
            f"{float(row['psnr_brauers']):.2f}" for row in rows("coding_gain") if row["psnr_brauers"]
        ),
    }
    if models := rows("correlation"):
        found["own rho_f / rho_d"] = " / ".join(
            f"{float(models[2][name]):.4f}" for name in ("rho_f", "rho_d")
        )
        label = "correlation between the modelled and measured matrices, with rho_f 0.9995 / 0.995"
        found[label] = " / ".join(f"{float(row['correlation_with_measured']):.2f}" for row in models[:2])
    return found


def main() -> None:
    results = {}
    for name, cube, wavelengths in scenes():
        run_study(cube, wavelengths, folder := Path(sys.argv[1]) / name, overwrite=True)
        results[name] = figures(folder)
        for plot in PLOTS.get(name, ()):
            shutil.copy(folder / f"{plot}.png", FIGURES / f"{name}_{plot}.png")
    labels = results[corpus.CAVE_SCENES[0]]
    print_table(
        ["Experiment", *results],
        ([label, *(row.get(label) or "-" for row in results.values())] for label in labels),
    )


if __name__ == "__main__":
    main()
