"""Redraws the guide's figures from the guide's own code: python docs/guide/figures.py"""

import doctest
from pathlib import Path
from typing import Any

import numpy as np

import mscodec
from mscodec.codec.fileformat.file import File
from mscodec.dwt.subbands import subbands
from mscodec.ebcot.ht import plain_ht_encoder
from mscodec.ebcot.mq.pass_order import pass_kind, pass_plane
from mscodec.plain import blocks
from mscodec.report import drawing, plots
from mscodec.report.anatomy import Anatomy
from mscodec.support.geometry import Rect

HERE = Path(__file__).parent
PASSES = ("propagation", "refinement", "cleanup")


def session() -> dict[str, Any]:
    """The names that chapters 1 to 7 leave behind."""
    names: dict[str, Any] = {"print": lambda *_, **__: None}
    for page in sorted(HERE.glob("[1-7]-*.md")):
        for example in doctest.DocTestParser().get_examples(page.read_text("utf-8")):
            exec(example.source, names)
    return names


def demosaicking() -> bytes:
    scene = mscodec.study.synthetic_cube((256, 256))
    raw, cubes = mscodec.mosaic(scene, "dither16"), {"the scene": scene}
    cubes |= {method: mscodec.demosaic(raw, "dither16", method) for method in ("brauers", "ppi", "adaptive")}
    details = np.hstack([cube[96:160, 96:160] for cube in cubes.values()])
    strip = mscodec.report.preview(details, mscodec.MSFA.load("dither16").band_wavelengths)
    return plots.pictures(dict(zip(cubes, np.hsplit(strip, len(cubes)), strict=True)))


def figures() -> dict[str, bytes]:
    names = session()
    wavelengths, components = names["msfa"].band_wavelengths, names["components"]
    coefficients, finest = names["coefficients"][0], names["bands"][4]
    layout = subbands(Rect.of(components.shape), names["levels"])

    place = names["place"]
    coded = names["coded"][place]
    states = {
        f"plane {pass_plane(index, coded.planes)}, {PASSES[pass_kind(index)]}": state
        for index, state in enumerate(blocks.after_each_pass(place, coded))
    }
    peak = float(np.abs(place.of(names["integers"])).max())
    points = [(cut.cost, cut.error) for cut in names["cuts"][place]]
    hull = [(cut.cost, cut.error) for cut in names["corners"]]
    anatomy = Anatomy.of(File.open(names["data"]), None)

    block = names["trace"].blocks[1]
    exponents = np.vectorize(plain_ht_encoder.exponent, [int])(block.quantised.astype(object))
    bounds = np.reshape([quad.bound for quad in block.cleanup().quads], np.array(exponents.shape) // 2)
    return {
        "planes": plots.pictures(
            {"frame": names["frame"]}
            | {f"{w} nm": plane for w, plane in zip(wavelengths, names["stack"], strict=True)}
        ),
        "components": plots.pictures(
            {f"component {k}": drawing.signed(c, np.abs(components).max()) for k, c in enumerate(components)}
        ),
        "subbands": plots.pictures(
            {
                "component 0": components[0],
                "after two levels": drawing.subband_picture(coefficients, layout),
            }
        ),
        "quantised": plots.pictures(
            {
                "1HL": drawing.signed(finest.of(coefficients)),
                "quantised": drawing.signed(finest.of(names["integers"][0])),
            }
        ),
        "passes": plots.pictures(
            {title: drawing.signed(state, peak) for title, state in states.items()},
            columns=4,
        ),
        "quads": plots.pictures(
            {
                "values": drawing.signed(block.quantised),
                "exponents, from 0 (black) to 5 (white)": drawing.heat(exponents**2, bounds.max() ** 2),
                "bounds, on the same scale": drawing.heat(bounds**2, bounds.max() ** 2),
            }
        ),
        "hull": plots.curves(
            {"": {"after each pass": points, "convex hull": hull}},
            "bytes, with two for the packet header",
            "squared error left",
        ),
        "demosaicking": demosaicking(),
        "bytes": plots.bars(anatomy.by_kind, "", "bytes"),
    }


if __name__ == "__main__":
    for name, png in figures().items():
        (HERE / f"{name}.png").write_bytes(png)
