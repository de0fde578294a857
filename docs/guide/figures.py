"""Redraws the guide's figures from the guide's own code: python docs/guide/figures.py"""

import doctest
from pathlib import Path
from typing import Any

import numpy as np

import mscodec
from mscodec.codec.fileformat.file import File
from mscodec.dwt.subbands import subbands
from mscodec.ebcot.ht import plain_ht_encoder
from mscodec.plain import bit_planes
from mscodec.report import drawing, plots
from mscodec.report.anatomy import Anatomy
from mscodec.support.geometry import Rect

HERE = Path(__file__).parent


def first_chapter() -> dict[str, Any]:
    names: dict[str, Any] = {}
    for example in doctest.DocTestParser().get_examples((HERE / "1-planes.md").read_text("utf-8")):
        exec(example.source, names | {"print": lambda *_: None}, names)
    return names


def demosaicking() -> bytes:
    scene = mscodec.study.synthetic_cube((256, 256))
    raw, cubes = mscodec.mosaic(scene, "dither16"), {"the scene": scene}
    cubes |= {method: mscodec.demosaic(raw, "dither16", method) for method in ("brauers", "ppi", "adaptive")}
    details = np.hstack([cube[96:160, 96:160] for cube in cubes.values()])
    strip = mscodec.report.preview(details, mscodec.MSFA.load("dither16").band_wavelengths)
    return plots.pictures(dict(zip(cubes, np.hsplit(strip, len(cubes)), strict=True)))


def figures() -> dict[str, bytes]:
    names = first_chapter()
    trace, wavelengths = names["trace"], names["msfa"].band_wavelengths
    block, anatomy = trace.blocks[1], Anatomy.of(File.open(trace.data), None)
    band, planes = block.subband, bit_planes.plane_count(block.quantised)

    layout, coefficients = subbands(Rect.of(trace.planes.shape), 2), np.zeros(trace.planes.shape[1:])
    for place, subband in zip(layout, trace.subbands, strict=False):
        coefficients[place.place.slices] = subband.coefficients
    states = bit_planes.decode(block.data, block.quantised.shape, 1, planes, len(block.passes))
    errors = np.sum(band.coefficients**2) * band.gain - np.cumsum([0, *(p.distortion for p in block.passes)])
    points = list(zip([0, *(p.length + 2 for p in block.passes)], errors, strict=True))
    hull = [points[0], *(point for point, p in zip(points[1:], block.passes, strict=True) if p.slope)]
    peak = float(np.abs(states[-1]).max())
    exponents = np.vectorize(plain_ht_encoder.exponent, [int])(block.quantised.astype(object))
    bounds = np.reshape([quad.bound for quad in block.cleanup().quads], np.array(exponents.shape) // 2)
    return {
        "planes": plots.pictures(
            {"frame": names["frame"]}
            | {f"{w} nm": plane for w, plane in zip(wavelengths, trace.planes, strict=True)}
        ),
        "components": plots.pictures(
            {
                f"component {k}": drawing.signed(c, np.abs(trace.components).max())
                for k, c in enumerate(trace.components)
            }
        ),
        "subbands": plots.pictures(
            {
                "component 0": trace.components[0],
                "after two levels": drawing.subband_picture(coefficients, layout),
            }
        ),
        "quantised": plots.pictures(
            {
                "1HL": drawing.signed(trace.subbands[4].coefficients),
                "quantised": drawing.signed(trace.subbands[4].quantised),
            }
        ),
        "passes": plots.pictures(
            {
                f"plane {p.plane}, {p.kind}": drawing.signed(state, peak)
                for p, state in zip(block.passes, states, strict=True)
            },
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
