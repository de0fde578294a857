"""The self-contained page that `mscodec inspect` writes.

All text that comes from a file is escaped by `_text`. The page's content security policy also blocks
every script except the page's own.
"""

import base64
import contextlib
import hashlib
import html
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import resources
from string import Template
from typing import Any

import imagecodecs
import numpy as np

from mscodec.camera.msfa.pattern import MSFA
from mscodec.camera.msfa.planes import Layout, split
from mscodec.codec.api import decode, decode_components, encode
from mscodec.codec.fileformat.file import File
from mscodec.codec.fileformat.info import info
from mscodec.codec.pipeline.opening import read_transform
from mscodec.codec.transforms.named import PREDICT
from mscodec.codec.transforms.steps.matrices import Matrices
from mscodec.codec.transforms.steps.prediction import Prediction
from mscodec.codec.transforms.steps.shift import Shift
from mscodec.codestream.limits import Limits
from mscodec.errors import BudgetError
from mscodec.support import Array
from mscodec.support.metrics import psnr
from mscodec.support.text import printable

from . import drawing, plots
from .anatomy import Anatomy, BlockStory
from .summary import summary

_RATES = (0.125, 0.25, 0.5, 1, 2, 4)  # bits a sample
_MOST_ROWS, _LONGEST_TEXT = 400, 2000
_SCRIPT = """
const slider = document.getElementById("pass");
function show() {
  document.querySelectorAll("#states figure").forEach((state, index) => state.hidden = index != slider.value);
}
if (slider) { slider.addEventListener("input", show); show(); }
"""


def file_page(title: str, data: bytes, limits: Limits | None = None) -> str:
    """Returns the HTML page for any JPEG 2000 file."""
    return _page(title, _file_sections(data, decode(data, limits=limits), limits))


def frame_page(title: str, image: Array, msfa: MSFA | None, options: Mapping[str, Any]) -> str:
    """Encodes an image with the given options of `encode`, and returns the HTML page for the result."""
    data = encode(image, msfa, **options)
    return _page(title, [*_file_sections(data, image, None), _quality(image, msfa, options, data)])


def _page(title: str, sections: Iterable[str]) -> str:
    template = Template(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    digest = base64.b64encode(hashlib.sha256(_SCRIPT.encode()).digest()).decode()
    return template.substitute(
        title=_text(title), sections="\n".join(sections), script=_SCRIPT, script_hash=digest
    )


def _file_sections(data: bytes, image: Array, limits: Limits | None) -> Iterator[str]:
    facts, file = info(data), File.open(data)
    anatomy = Anatomy.of(file, limits)
    yield _section(
        "The file",
        _row(_table(summary(facts).items(), headed=True), _layout(facts.msfa) if facts.msfa else ""),
    )

    components = _planes(decode_components(data, limits=limits), "The codestream's components")
    if file.record:
        before = _planes(
            split(image, Layout.of(image.shape, facts.msfa), np.float32),
            "Before the transform, in band order",
        )
        yield _section("Planes", _row(before, components))
        yield _matrices(file)
    else:
        yield _section("Components", components)

    shown, side = anatomy.bits[: drawing.MOST_PLANES], drawing.grid_side(len(anatomy.bits))
    peak = max(float(bits.max(initial=0)) for bits in shown)
    first = drawing.fitted(drawing.subband_picture(anatomy.coefficients[0], anatomy.subbands), 1000)
    levels = (
        f"The first component's wavelet levels: {anatomy.subbands[0].level}. Each subband has its "
        "own contrast."
    )
    bits = drawing.grid([drawing.heat(drawing.fitted(bits, side), peak) for bits in shown])
    note = "<p class=note>These pictures show only the first tile.</p>" if facts.tiles > 1 else ""
    yield _section(
        "Subbands and bits",
        note,
        _row(
            _figure(first, levels),
            _figure(
                bits, f"Bits per sample in each component's blocks, from 0 (black) to {peak:.1f} (white)."
            ),
        ),
    )
    if anatomy.block:
        yield _slider(anatomy.block)
    yield _section(
        "Where the bytes went",
        _row(_bars(anatomy.by_kind, facts.size), _bars(anatomy.by_component, facts.size)),
    )
    yield _section("Boxes and markers", _table([("offset", "name", "bytes"), *anatomy.parts]))


def _layout(msfa: MSFA) -> str:
    rows = []
    for bands in msfa.bands:
        cells = []
        for band in bands:
            wavelength, hue = msfa.band_wavelengths[band], 270 - 270 * band / max(msfa.bands.max(), 1)
            colour = f"hsl({hue:.0f} 75% 78%)" if wavelength else "#ddd"
            cells.append(
                f'<td style="background: {colour}">{f"{wavelength:.0f}" if wavelength else f"#{band}"}</td>'
            )
        rows.append(f"<tr>{''.join(cells)}</tr>")
    return (
        f"<figure class=scroll><table class=cell>{''.join(rows)}</table><figcaption>The filter "
        "layout, in nm or by band number.</figcaption></figure>"
    )


def _planes(planes: Sequence[Array] | Array, caption: str) -> str:
    variances = np.array([plane.var(dtype=np.float64) if plane.size else 0 for plane in planes])
    pictures = [
        drawing.stretched(drawing.fitted(plane, drawing.grid_side(len(planes))))
        for plane in planes[: drawing.MOST_PLANES]
    ]
    if len(pictures) < len(planes):
        caption += f" (the first {len(pictures)} of {len(planes)})"
    return _figure(
        drawing.grid(pictures),
        f"{caption}, each with its own contrast. The strongest has "
        f"{variances.max() / (variances.sum() or 1):.1%} of the variance.",
    )


def _matrices(file: File) -> str:
    assert file.record
    transform = read_transform(file, file.record)
    if not (step := transform.find(Matrices)):
        instead = (
            " Each sample is predicted from its neighbours instead." if transform.find(Prediction) else ""
        )
        return _section("The matrix", f"<p>This file uses no matrix.{instead}</p>")
    names = [
        "the rest" if len(step.groups) > 1 else "all subbands",
        *(f"{level}{name}" for level in range(1, 86) for name in ("HL", "LH", "HH")),
    ]
    figures = [
        _figure(
            drawing.signed(drawing.fitted(matrix.synthesis.T, 400)),
            ", ".join(name for name, used in zip(names, step.groups, strict=False) if used == index),
        )
        for index, matrix in enumerate(step.matrices)
    ]
    note = "Each row shows what one component adds to the planes. Red is positive, and blue is negative." + (
        " The planes were first shifted onto a common grid." if transform.find(Shift) else ""
    )
    return _section("The matrix", f"<p class=note>{note}</p><div class=matrices>{''.join(figures)}</div>")


def _slider(story: BlockStory) -> str:
    peak = float(np.abs(story.states[-1]).max())
    states = "".join(
        _figure(drawing.signed(state, peak), caption)
        for state, caption in zip(story.states, story.captions, strict=True)
    )
    control = (
        f"<input id=pass type=range min=0 max={len(story.states) - 1} "
        f'value={len(story.states) // 2} aria-label="coding pass">'
    )
    return _section(
        "One block, pass by pass", f"<p>{_text(story.title)}</p>{control}<div id=states>{states}</div>"
    )


def _quality(image: Array, msfa: MSFA | None, options: Mapping[str, Any], data: bytes) -> str:
    facts, decoded = info(data), decode(data)
    targets = ("bpp", "ratio", "psnr", "max_error", "max_sigma", "noise")
    others = {name: value for name, value in options.items() if name not in targets}
    others |= {"transform": "auto"} if facts.transform == PREDICT.name else {}
    points = []
    for rate in _RATES:
        with contextlib.suppress(BudgetError):
            other = encode(image, msfa, bpp=rate * math.prod(image.shape[2:]), **others)
            points.append((info(other).bpp, psnr(image, decode(other), facts.bit_depth)))
    curves = {"coded at other rates": points} | (
        {} if facts.lossless else {"this file": [(facts.bpp, psnr(image, decoded, facts.bit_depth))]}
    )
    plot = _figure(
        plots.curves({"": curves}, "bits per pixel", "PSNR (dB)"),
        "The rate-distortion curve; a lossless file has no point on it.",
    )
    error = np.subtract(decoded, image, dtype=np.float32)
    peak, shown = float(np.abs(error).max()), error if error.ndim == 2 else error[:, :, error.shape[2] // 2]
    which = " of the middle band" if error.ndim == 3 else ""
    caption = (
        f"The error{which}, from -{peak:g} (blue) to +{peak:g} (red)."
        if peak
        else "The error is zero everywhere."
    )
    return _section("Quality", _row(plot, _figure(drawing.signed(drawing.fitted(shown, 800), peak), caption)))


def _bars(sizes: Mapping[str, int], total: int) -> str:
    rows = (
        f"<tr><th>{_text(name)}</th><td>{size:,}</td><td>{size / total:.1%}</td><td "
        'style="width: 40%"><div class=bar style="width: '
        f'{100 * size / (max(sizes.values()) or 1):.1f}%"></div></td></tr>'
        for name, size in list(sizes.items())[:_MOST_ROWS]
    )
    return f'<div class=scroll><table class=sizes style="width: 100%">{"".join(rows)}</table></div>'


def _table(rows: Iterable[Sequence[object]], headed: bool = False) -> str:
    """If `headed` is true, the first cell of each row is a heading. Otherwise the first row is."""
    listed, lines = list(rows), []
    for number, row in enumerate(listed[:_MOST_ROWS]):
        tags = ("th" if (column if headed else number) == 0 else "td" for column in range(len(row)))
        lines.append(
            "<tr>"
            + "".join(f"<{tag}>{_text(cell)}</{tag}>" for tag, cell in zip(tags, row, strict=True))
            + "</tr>"
        )
    more = f"<p class=note>and {len(listed) - _MOST_ROWS} more</p>" if len(listed) > _MOST_ROWS else ""
    return f"<div class=scroll><table>{''.join(lines)}</table>{more}</div>"


def _figure(picture: Array | bytes, caption: str) -> str:
    sharp = not isinstance(picture, bytes) and max(picture.shape[:2]) < 400
    png = (
        picture
        if isinstance(picture, bytes)
        else imagecodecs.png_encode(
            np.ascontiguousarray(picture) if picture.size else np.zeros((1, 1), np.uint8)
        )
    )
    source = "data:image/png;base64," + base64.b64encode(png).decode()
    return (
        f'<figure><img {"class=sharp " if sharp else ""}alt="{_text(caption)}" src="{source}">'
        f"<figcaption>{_text(caption)}</figcaption></figure>"
    )


def _section(title: str, *contents: str) -> str:
    return f"<section><h2>{title}</h2>{''.join(contents)}</section>"


def _row(*contents: str) -> str:
    return f"<div class=row>{''.join(contents)}</div>"


def _text(value: object) -> str:
    text = str(value)
    return html.escape(printable(text if len(text) <= _LONGEST_TEXT else text[:_LONGEST_TEXT] + "..."))
