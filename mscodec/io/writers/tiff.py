"""Writes TIFF through tifffile."""

import io
from typing import Any

import tifffile

from ..image import Image, white_level
from . import looks
from .tags import (
    ASCII,
    DATE_TIME,
    DESCRIPTION,
    LAYOUT_DESCRIPTION,
    NO_DATA,
    RESOLUTION,
    RESOLUTION_UNIT,
    WHITE_LEVEL,
    X_RESOLUTION,
    Y_RESOLUTION,
    Tag,
)

_LONG, _RATIONAL = 4, 5


def write(image: Image, carried: dict[int, Tag] | None = None) -> memoryview:
    """`carried` are the tags of the TIFF that the image came from."""
    tags, buffer = _from_metadata(image) | (carried or {}), io.BytesIO()
    array = image.array[:, :, 0] if image.array.shape[2:] == (1,) else image.array
    look = looks.photometric(image) or "minisblack"
    if look == "palette" and array.dtype == bool:
        array = array.astype("u1")
    tifffile.imwrite(
        buffer, array, photometric=look, planarconfig="contig" if array.ndim == 3 else None,
        colormap=looks.palette(image) if look == "palette" else None,
        extratags=[(code, *tag, True) for code, tag in tags.items() if code not in RESOLUTION],
        metadata=None, software=False, **_resolution(tags),
    )  # fmt: skip
    return buffer.getbuffer()


def _from_metadata(image: Image) -> dict[int, Tag]:
    section = image.section("tiff")
    texts = {DATE_TIME: section.get("time"), NO_DATA: str(image.metadata.get("nodata", ""))}
    if not LAYOUT_DESCRIPTION.match(description := section.get("description", "")):
        texts[DESCRIPTION] = description
    tags = {code: Tag(ASCII, 0, text.encode(errors="replace")) for code, text in texts.items() if text}
    if white := white_level(image):
        tags[WHITE_LEVEL] = Tag(_LONG, 1, (white,))
    return tags


def _resolution(tags: dict[int, Tag]) -> dict[str, Any]:
    """tifffile writes the three resolution tags itself, so they are passed to it as arguments."""
    if not tags.keys() & RESOLUTION:
        return {}
    density = []
    for tag in (tags.get(X_RESOLUTION), tags.get(Y_RESOLUTION)):
        usable = tag and tag.type == _RATIONAL and tag.total == 1 and tag.value[1]
        density.append(tag.value if tag and usable else (1, 1))
    unit = tags[RESOLUTION_UNIT].value[:1] if RESOLUTION_UNIT in tags else (tifffile.RESUNIT.INCH,)
    known = next((member for member in tifffile.RESUNIT if unit == (member,)), tifffile.RESUNIT.NONE)
    return {"resolution": density, "resolutionunit": known}
