"""Names the parts of an image's metadata that a format cannot hold."""

from ..image import Image, cautions, white_level
from . import TIFF, envi, looks, simple

_BOOKKEEPING = ("source", "files", "palette")  # where the image came from; a palette counts as its look
_LOOKS = {"rgb": "that the bands are RGB", "miniswhite": "that 0 is white", "palette": "the palette"}


def not_held(image: Image, extension: str) -> list[str]:
    return [
        name for key in image.metadata if key not in _BOOKKEEPING for name in _lost(image, key, extension)
    ]


def envi_field(key: str) -> str:
    return "the map position" if key == "map info" else f"the ENVI field '{key}'"


def _lost(image: Image, key: str, extension: str) -> list[str]:
    is_tiff, is_envi = extension in TIFF, extension == ".hdr"
    match key:
        case "wavelengths":
            held, names = is_envi and bool(envi.wavelengths(image)), ["the wavelengths"]
        case "nodata":
            held, names = is_tiff or is_envi, ["the no-data value"]
        case "saturated":
            held, names = is_tiff and bool(white_level(image)), ["the saturated value"]
        case "cautions" if cautions(image.metadata):
            held, names = True, []  # the user is shown them anyway
        case "envi":
            counted_already = ["data ignore value"] if "nodata" in image.metadata else []
            fields = [field for field in image.section(key) if field not in counted_already]
            held, names = is_envi, [envi_field(field) for field in fields]
        case "sidecar":
            held, names = extension == ".raw" and bool(simple.sidecar_for(image)), ["the sidecar"]
        case "photometric":
            look = looks.photometric(image)
            held = is_tiff or extension == ".png" or (is_envi and look == "rgb")
            names = [_LOOKS[look]] if look else []
        case "tiff":
            held, names = False, _lost_tiff_texts(image.section(key), is_tiff)
        case _:
            held, names = False, [f"the metadata '{key}'"]
    return [] if held else names


def _lost_tiff_texts(texts: dict[str, str], is_tiff: bool) -> list[str]:
    from . import tags

    codes = {"description": tags.DESCRIPTION, "time": tags.DATE_TIME}
    return [
        tags.name(codes[key]) if key in codes else f"the TIFF's {key}"
        for key, text in texts.items()
        if not (is_tiff and key in codes) or tags.LAYOUT_DESCRIPTION.match(text)
    ]
