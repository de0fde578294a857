"""Converts a coded file to another format. It writes what that format can hold, and names what is lost."""

import contextlib
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

import mscodec
from mscodec.camera.msfa.area import contradicts, filtered_area, in_window, whole_cells
from mscodec.camera.msfa.pattern import MSFA, for_frame, from_corner
from mscodec.codec.fileformat.file import File
from mscodec.codec.fileformat.info import Info
from mscodec.codestream import boxes
from mscodec.codestream.limits import Limits
from mscodec.errors import InputError, MscodecError, TruncatedFileError
from mscodec.io.atomic import scratch_folder
from mscodec.io.files import read_image, reading
from mscodec.io.image import Image, cautions, no_data_value
from mscodec.io.writers import TIFF, contents_for, envi, looks, losses, png, simple
from mscodec.io.writers.window import Window
from mscodec.report.preview import as_shown, preview
from mscodec.support import Array
from mscodec.support.geometry import Rect

from .rebuild import Rebuilder

if TYPE_CHECKING:  # it imports numba
    from mscodec.camera.reflectance.meter import Faults, Meter

_RGB_SPACES = ("sRGB", "e-sRGB", "ROMM-RGB", "ICC profile")
_TAGGED = (*TIFF, ".btf", ".dng")
_BARE = (".npy", ".raw", ".bin", ".dat", ".bmp")  # they hold nothing but samples and their layout


class Converted(NamedTuple):
    contents: dict[Path, bytes | memoryview]  # the named file comes last
    description: str
    notes: tuple[str, ...]
    size: int  # of the array, in bytes
    faults: "Faults | None" = None  # of a cube of reflectance


@dataclass(frozen=True)
class Converter:
    """The settings of a conversion. They are plain values, so they can be sent to another machine."""

    request: dict[str, Any]  # `decode`'s options
    method: str | None  # the demosaicking method
    msfa: MSFA | None  # overrides the file's filter array
    picture: bool
    meter: "Meter | None" = None  # makes reflectance, with its own filter array

    def files(self, data: bytes, target: Path, threads: int | None) -> Converted:
        """Returns the contents of the output files without writing them. They are the same on every call."""
        info, extension = mscodec.info(data), target.suffix.lower()
        image, window = self._decode(data, info, threads)
        notes, faults = self._cautions(data, image, window), None
        if self.meter:
            notes += self._cautions_on_measuring(self.meter, info)
            image, window, faults = self._measure(self.meter, image, threads)
        image, lost = _true_of(image, window)
        if self.meter and extension == ".hdr":
            fields = image.section("envi") | envi.reflectance_fields(self.meter.fwhm)
            image = Image(image.array, image.metadata | {"envi": fields})
        carried, left = self._from_source(data, info, "" if self.picture else extension, window)
        if self.picture:
            shown_already = ("wavelengths", "photometric")
            rest = {key: value for key, value in image.metadata.items() if key not in shown_already}
            lost += losses.not_held(Image(image.array, rest), "")
            image = _picture(image, info.bit_depth)
        else:
            lost += losses.not_held(image, extension)
            if info.msfa and not window.demosaicked:
                lost.append("the filter array")

        contents = contents_for(target, image, carried)
        if extension == ".png" and (channels := png.explain_channels(image)):
            notes.append(channels)
        if lost or left:
            advice = "; `mscodec restore` gives back all that the source held" if info.source else ""
            notes.append(f"not written: {', '.join(dict.fromkeys(lost + left))}{advice}")
        array = image.array
        description = f"{' x '.join(map(str, array.shape))} {array.dtype.name}"
        return Converted(contents, description, (*notes, *cautions(image.metadata)), array.nbytes, faults)

    def _decode(self, data: bytes, info: Info, threads: int | None) -> tuple[Image, Window]:
        metadata = self._metadata(data, info)
        image = Image(mscodec.decode(data, threads=threads, **self.request), metadata)
        top, left, bottom, right = self.request.get("region", (0, 0, *info.shape[:2]))
        area, step = Rect(left, top, right, bottom), 1 << self.request.get("reduce", 0)
        reduced = area.subsample(step, step)
        if step > 1 and looks.photometric(image) == "palette":
            # The average of two palette indices is an unrelated colour, so pixels are picked instead.
            unreduced = {name: value for name, value in self.request.items() if name != "reduce"}
            whole = mscodec.decode(data, threads=threads, **unreduced)
            image = Image(whole[-top % step :: step, -left % step :: step], metadata)

        msfa = self.msfa or info.msfa
        if self.method and image.array.ndim == 3:
            raise InputError("it is a cube already")
        if self.meter:
            return image, Window()
        if self.method and msfa is None:
            raise InputError("it has no filter array; give one with --msfa")

        # A reduced cell is centred on the first of the cells that it stands for, so it overhangs that one.
        overhang = np.array(info.msfa.shape if info.msfa else (1, 1)) * (step - 1) / 2
        corner = np.array([reduced.y0, reduced.x0]) * step - overhang
        moved = step > 1 or area.shape != info.shape[:2]
        window = Window(float(corner[0]), float(corner[1]), (step, step), moved)
        if not (msfa and image.array.ndim == 2 and (self.method or self.picture)):
            return image, window

        filtered = in_window(msfa, filtered_area(msfa, info.shape), reduced, step)
        msfa = from_corner(for_frame(msfa, info.shape), (reduced.y0, reduced.x0))
        msfa = msfa.replace(area=None, bit_depth=min(info.bit_depth, 16))
        if self.method == "cells":
            image, msfa = (
                Image(image.array[filtered.slices], image.metadata),
                from_corner(msfa, filtered.corner),
            )
            first_cell = np.add(filtered.corner, whole_cells(msfa, filtered.shape).corner)
            window = window.of_cells(tuple(first_cell.tolist()), msfa.shape)
        return self._demosaic(image, msfa, threads), window._replace(demosaicked=True)

    def _metadata(self, data: bytes, info: Info) -> dict[str, Any]:
        if info.metadata is None:
            return {"photometric": "rgb"} if info.colour_space in _RGB_SPACES else {}
        metadata = info.metadata if isinstance(info.metadata, dict) else {"value": info.metadata}
        if info.source and metadata.get("photometric") == "palette" and "palette" not in metadata:
            return metadata | self._palette(data, info)
        return metadata

    def _demosaic(self, frame: Image, msfa: MSFA, threads: int | None) -> Image:
        cube = mscodec.demosaic(frame.array, msfa, self.method or "adaptive", threads=threads)
        return _cube_of(frame, cube, msfa.band_wavelengths)

    def _measure(self, meter: "Meter", frame: Image, threads: int | None) -> tuple[Image, Window, "Faults"]:
        cube, faults = meter.measure(
            frame.array, self.method or "adaptive", threads=threads, nodata=no_data_value(frame)
        )
        window = Window(demosaicked=True, rescaled=True)
        if self.method == "cells":
            window = window.of_cells(whole_cells(meter.msfa, meter.shape).corner, meter.msfa.shape)
        return _cube_of(frame, cube, meter.wavelengths, "nodata", "saturated"), window, faults

    def _cautions_on_measuring(self, meter: "Meter", info: Info) -> list[str]:
        notes = []
        if not self.msfa and info.msfa != meter.msfa:
            raise InputError(
                "its filter array is not that of the first frame; give the right one with --msfa"
            )
        if contradicts(info.msfa, meter.msfa, info.shape):
            notes.append("the file states another filter array, but that of --msfa is used")
        if not (info.lossless or info.max_error or info.max_sigma) or self.request.get("layers"):
            notes.append("the frame's error has no bound, so saturated samples may go unnoticed")
        return notes

    def _palette(self, data: bytes, info: Info) -> dict[str, Any]:
        """Reads the palette from the stored source, since the metadata does not repeat it."""
        assert info.source
        with scratch_folder() as folder, contextlib.suppress(MscodecError):
            source = _blank_source(data, info, self.request.get("limits") or Limits())
            kind = Path(info.source.names[0]).suffix.lower()
            if kind == ".png":  # `read_image` would return the black pixels as colours, with no palette
                from mscodec.io.formats.png import palette_of

                return {"palette": palette_of(source)}
            path = Path(folder, "source.bmp" if kind == ".bmp" else "source.tif")
            path.write_bytes(source)
            return {"palette": read_image(path).metadata.get("palette")}
        return {}

    def _cautions(self, data: bytes, image: Image, window: Window) -> list[str]:
        file, notes = File.open(data), []
        if self.request.get("partial"):
            try:
                file.stream(self.request.get("limits"))
            except TruncatedFileError:
                notes.append("the file is cut short, so the image is incomplete")
        if not file.record and (extras := boxes.extras(file.data, file.container)):
            notes.append(f"the file has more than is written: {'; '.join(extras)}")
        interpolated = window.demosaicked and self.method != "cells"
        if "nodata" in image.metadata and (self.request.get("reduce") or interpolated):
            notes.append("no-data samples are mixed with their neighbours")
        return notes

    def _from_source(self, data: bytes, info: Info, extension: str, window: Window) -> tuple[Any, list[str]]:
        """Returns the source's tags or chunks that carry over, and the names of those that are lost.

        They carry over only if the target has the source's format.
        """
        if not info.source:
            return None, []
        names = info.source.names
        kind = Path(names[0]).suffix.lower()
        if kind in _BARE and not any(name.lower().endswith(".hdr") for name in names):
            return None, []
        unread = ["anything else that the source held beside its pixels"]
        if kind not in (*_TAGGED, ".png") or len(names) > 1 or info.source.frames > 1:
            return None, unread
        from mscodec.io.writers import tags

        try:
            source = _blank_source(data, info, self.request.get("limits") or Limits())
            if kind == ".png":
                chunks, lost = png.descriptive_chunks(source, window)
                return (chunks, lost) if extension == kind else (None, [*map(png.chunk_name, chunks), *lost])
            with reading(Path(names[0])):
                found, lost = tags.descriptive_tags(source, window)
            if (info.version or 0) >= 3:  # earlier versions coded the pixels in the order of their storage
                found = {code: tag for code, tag in found.items() if code not in tags.INTERLEAVE}
            return (found, lost) if extension in TIFF else (None, [*map(tags.name, found), *lost])
        except MscodecError:  # the pixels are worth having without the tags
            return None, unread


def _cube_of(frame: Image, cube: Array, wavelengths: list[float | None], *outdated: str) -> Image:
    """Gives a cube the frame's metadata, less the keys that are not true of it."""
    dropped = ("photometric", "wavelengths", *outdated)
    metadata = {key: value for key, value in frame.metadata.items() if key not in dropped}
    return Image(cube, metadata | ({"wavelengths": list(wavelengths)} if any(wavelengths) else {}))


def _blank_source(data: bytes, info: Info, limits: Limits) -> bytes:
    """Rebuilds the source with black pixels, which gives its tags without decoding anything."""
    rebuilder = Rebuilder(lambda _: data, limits, originals=lambda _: np.zeros(info.shape, info.dtype))
    with rebuilder:
        return rebuilder.first_file()


def _true_of(image: Image, window: Window) -> tuple[Image, list[str]]:
    """Corrects the metadata for the window. Returns the image, and the names of the fields it dropped."""
    metadata, lost = dict(image.metadata), []
    if fields := image.section("envi"):
        metadata["envi"] = envi.move_fields(fields, window)
        lost += [losses.envi_field(key) for key in fields if key not in metadata["envi"]]
    if window.moved and isinstance(sidecar := metadata.get("sidecar"), str):
        metadata["sidecar"] = simple.move_sidecar(sidecar, window, image.array.shape)
    return Image(image.array, metadata), lost


def _picture(image: Image, bit_depth: int) -> Image:
    look, array = looks.photometric(image), looks.visible(image)
    if look == "rgb":
        array = as_shown(array[:, :, :3], bit_depth)
    elif look:
        array = as_shown(array, 1 if array.dtype == bool else 8 * array.itemsize)
    else:
        array = preview(array, _band_wavelengths(array, image.metadata.get("wavelengths")))
    return Image(array, {"photometric": "rgb"})


def _band_wavelengths(array: Array, listed: Any) -> list[float | None] | None:
    """Unlike `Image.wavelengths`, this accepts None as the wavelength of a panchromatic band."""
    fits = isinstance(listed, list) and (len(listed),) == array.shape[2:]
    return listed if fits and all(isinstance(value, int | float | None) for value in listed) else None
