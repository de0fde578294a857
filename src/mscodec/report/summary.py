"""A file's headers in words."""

import json
from collections.abc import Sequence

from .._info import Info


def summary(facts: Info) -> dict[str, str]:
    """Labels and their texts. Metadata is not yet escaped."""
    quality = ("lossless" if facts.version else "reversible wavelet") if facts.lossless else "lossy"
    writer = f"mscodec format {facts.version}" if facts.version else "written by another program"
    grid = (facts.msfa and facts.msfa.wavelengths) or []
    rows = {
        "image": f"{_size(facts.shape)}, {facts.dtype}, {facts.bit_depth} bits" + ", signed" * facts.signed,
        "size": f"{facts.size} bytes, {facts.bpp:.3f} bpp, {quality}",
        "format": f"{facts.container}, {writer}",
        "colour space": facts.colour_space,
        "filter array": facts.msfa and f"{_size(facts.msfa.shape)}, offset {facts.msfa.offset}",
        "wavelengths": " / ".join(" ".join(f"{w:g}" if w else "-" for w in row) for row in grid),
        "transform": facts.transform,
        "other decoders see": facts.other_decoders_see,
        "coding": f"components {facts.components}, levels {facts.levels}, blocks {_size(facts.block_size)}, "
        f"tiles {facts.tiles}, layers {facts.layers}, {facts.progression}",
    }
    metadata = facts.metadata if isinstance(facts.metadata, dict | None) else {"value": facts.metadata}
    rows |= {
        f"metadata {key}": json.dumps(value, ensure_ascii=False) for key, value in (metadata or {}).items()
    }
    return {label: text for label, text in rows.items() if isinstance(text, str) and text}


def _size(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape))
