"""Describes a file's headers in words."""

import json
from collections.abc import Sequence

from mscodec.codec.fileformat.info import Info

_CODERS = {"mq": "mq (Part 1)", "ht": "ht (HTJ2K)", "mixed": "mq and ht (HTJ2K), mixed"}


def summary(facts: Info) -> dict[str, str]:
    """Maps each label to its text. The caller must escape the metadata before showing it."""
    quality = ("lossless" if facts.version else "reversible wavelet") if facts.lossless else "lossy"
    if facts.max_error:
        quality = f"no sample off by more than {facts.max_error}"
    elif facts.noise:
        noise = f"gain {facts.noise.gain:g}, floor {facts.noise.floor:g}"
        quality = f"no sample off by more than {facts.max_sigma:g} standard deviations of the noise ({noise})"
    writer = f"mscodec format {facts.version}" if facts.version else "written by another program"
    grid = (facts.msfa and facts.msfa.wavelengths) or []
    sign = ", signed" if facts.signed else ""
    rows = {
        "image": f"{_size(facts.shape)}, {facts.dtype}, {facts.bit_depth} bits{sign}",
        "size": f"{facts.size} bytes, {facts.bpp:.3f} bpp, {quality}",
        "format": f"{facts.container}, {writer}",
        "colour space": facts.colour_space,
        "filter array": facts.msfa and f"{_size(facts.msfa.shape)}, offset {facts.msfa.offset}",
        "wavelengths": " / ".join(" ".join(f"{w:g}" if w else "-" for w in row) for row in grid),
        "transform": facts.transform,
        "other decoders see": facts.other_decoders_see,
        "coder": _CODERS[facts.coder],
        "coding": f"components {facts.components}, levels {facts.levels}, blocks {_size(facts.block_size)}, "
        f"tiles {facts.tiles}, layers {facts.layers}, {facts.progression}",
        "source": _source(facts) if facts.version else None,
    }
    metadata = facts.metadata if isinstance(facts.metadata, dict | None) else {"value": facts.metadata}
    rows |= {
        f"metadata {key}": json.dumps(value, ensure_ascii=False) for key, value in (metadata or {}).items()
    }
    return {label: text for label, text in rows.items() if isinstance(text, str) and text}


def _source(facts: Info) -> str:
    if (source := facts.source) is None:
        return "not stored, so restore gives only the pixels"
    names = ", ".join(source.names[:3]) + (f" and {len(source.names) - 3} more" if source.names[3:] else "")
    part = f", frame {source.frame + 1} of {source.frames}" if source.frames > 1 else ""
    if not facts.lossless:
        result = "with the decoded pixels in place of the original ones"
    else:
        result = "with the same pixels" if source.compressed else "byte for byte"
    held = f"{source.kept} bytes of its headers and tags are stored, including any GPS position"
    return f"{names}, {source.size} bytes{part}; {held}; restore rebuilds it {result}"


def _size(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))
