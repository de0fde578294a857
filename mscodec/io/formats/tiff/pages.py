"""Finds the images in a TIFF file.

tifffile parses each directory (IFD), but this module follows the chain of directories itself. tifffile would
only log a broken chain, and would believe any page count that a description declares.
"""

import collections
import contextlib
import io
import logging
import struct
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tifffile

from mscodec.errors import InputError
from mscodec.support import Array

from . import dng, tags
from .layout import KINDS, UNCOMPRESSED, Layout
from .tags import Description, Stack

BIG_TIFF_STARTS = (b"II+\0", b"MM\0+")
SHORT, LONG, LONG8 = 3, 4, 16
TABLE_TYPES = {SHORT: "u2", LONG: "u4", LONG8: "u8"}
_BEST_RATIO = 1 << 16  # that any of TIFF's compressions reaches, with room to spare
_OFFSET_TAGS, _COUNT_TAGS = (324, 273), (325, 279)  # of tiles, or else of strips
_SUB_IFDS = 330
_SAMPLE_TAGS = (258, 259, 317, 339)  # BitsPerSample, Compression, Predictor, SampleFormat
_VITAL_TAGS = (_SUB_IFDS, *_SAMPLE_TAGS, *_OFFSET_TAGS, *_COUNT_TAGS)


@dataclass(frozen=True, slots=True)
class Page:
    """An image whose pixels are all there."""

    index: int
    ifd: int
    layout: Layout
    offsets: Array
    counts: Array  # of an uncompressed segment, only the bytes that it needs
    entries: tuple[int, int]  # where the IFD's entries for `offsets` and `counts` lie
    description: Description
    oddity: str  # any feature of the page that `layout` cannot describe


@dataclass(frozen=True)
class Contents:
    byte_order: str
    pages: list[Page]
    stack: Stack
    expected: int  # how many pages there should be, at least
    damage: str  # why pages are missing, or may be missing
    has_previews: bool  # smaller images in SubIFDs that are not marked as such


class _StartingAt(io.FileIO):
    """A file whose header seems to point to another IFD.

    tifffile always parses the first IFD, which may list every frame of a long stack. This avoids that cost.
    """

    def __init__(self, path: Path, ifd: int) -> None:
        super().__init__(path)
        start = super().read(8)
        order = "<" if start.startswith(b"II") else ">"
        if start.startswith(BIG_TIFF_STARTS):
            self._header = start + struct.pack(order + "Q", ifd)
        else:
            self._header = start[:4] + struct.pack(order + "I", ifd)
        self.seek(0)

    def read(self, size: int | None = -1, /) -> bytes:
        start = self.tell()
        data = super().read(size)
        patch = self._header[start : start + len(data)]
        return patch + data[len(patch) :]


@contextlib.contextmanager
def opened(path: Path, ifd: int | None = None) -> Iterator[Any]:
    """Opens the file with tifffile, and silences tifffile's log in this thread.

    The makers' formats for which tifffile would load every page are switched off.
    """
    thread = threading.get_ident()

    def is_from_elsewhere(record: logging.LogRecord) -> bool:
        return record.thread != thread

    logger = logging.getLogger("tifffile")
    logger.addFilter(is_from_elsewhere)
    try:
        with (
            path.open("rb") if ifd is None else _StartingAt(path, ifd) as handle,
            tifffile.TiffFile(handle, is_lsm=False, is_ndpi=False, is_scanimage=False) as file,
        ):
            yield file
    finally:
        logger.removeFilter(is_from_elsewhere)


def contents_of(path: Path) -> Contents:
    with opened(path) as file:
        chain = _Chain(file)
        pages: list[Page] = []
        stack, expected, damage = Stack(), 0, ""
        for index, parsed, main in chain.images():
            if not expected:
                stack = tags.stack(parsed)
            expected += 1
            if lack := _lack(parsed, chain.size):
                damage = damage or lack
            else:
                pages.append(_page(index, parsed, main, pages[-1].description if pages else None))
        damage = damage or chain.damage

        may_go_on = len(pages) == expected and (expected == 1 or bool(chain.damage))
        if stack.pages > expected and may_go_on and stack.is_contiguous and _lie_in_a_row(pages, chain):
            pages += _pages_without_ifd(pages[-1], stack.pages - expected, chain)
            if len(pages) < stack.pages:
                damage = damage or "it is cut short"
        elif stack.pages > chain.size:
            damage = damage or "it is cut short"
        if damage:  # otherwise the count is stale, as in a page that was taken out of a stack
            expected = max(expected, stack.pages)
        return Contents(file.byteorder, pages, stack, expected, damage, chain.has_previews)


class _Chain:
    """Walks the IFDs once, and remembers how that ended."""

    def __init__(self, file: Any) -> None:
        self.size: int = file.filehandle.size
        self.damage = ""
        self.has_previews = False
        self.offsets: set[int] = set()  # of every IFD that was pointed to
        self._file = file
        self._parsed_bytes = 0

    def images(self) -> Iterator[tuple[int, Any, Any]]:
        """Yields each image's number, the image, and the page of the main chain that it belongs to.

        Thumbnails and transparency masks count only if the file holds nothing else.
        """
        first, found, index = None, False, 0
        for main in self._pages():
            first = main if first is None else first
            images = self._full_images(main)
            for number, image in enumerate(images, index):
                found = True
                yield number, image, main
            index += len(images) or 1
        if found or first is None or self.damage or not _has_pixels(first):
            return
        if not first.is_dng and _SUB_IFDS not in first.tags:
            yield 0, first, first

    def _pages(self) -> Iterator[Any]:
        form = self._file.tiff
        offset = self._number(form.offsetsize, form.offsetformat)  # the header is two offsets long
        while offset and (parsed := self._parse(offset)) is not None:
            yield parsed
            offset = self._next(offset)

    def _next(self, offset: int) -> int:
        form = self._file.tiff
        entries = self._number(offset, form.tagnoformat)
        return self._number(offset + form.tagnosize + entries * form.tagsize, form.offsetformat)

    def _full_images(self, main: Any) -> list[Any]:
        """The images in a page and its SubIFDs. A smaller SubIFD is taken for a preview, even if unmarked."""
        images = [page for page in self._family(main) if _is_full_image(page)]
        images = [image for image in images if not dng.is_derived(image)] or images
        largest = max(map(_pixels, images), default=0)
        frames = [image for image in images if image is main or _pixels(image) == largest]
        self.has_previews |= len(frames) < len(images)
        return frames

    def _family(self, main: Any) -> Iterator[Any]:
        """SubIFDs may be listed, chained to one another, or have SubIFDs of their own."""
        yield main
        waiting = collections.deque(main.subifds or ())
        seen = {0, main.offset, self._next(main.offset)} if waiting else set()
        while waiting:
            if (offset := waiting.popleft()) not in seen and (child := self._parse(offset)) is not None:
                yield child
                waiting += [*(child.subifds or ()), self._next(offset)]
            seen.add(offset)

    def _parse(self, offset: int) -> Any:
        if offset in self.offsets or self._parsed_bytes > self.size:
            self.damage = "its chain of pages runs in a circle"
            return None
        self.offsets.add(offset)
        form = self._file.tiff
        ifd_bytes = form.tagnosize + self._number(offset, form.tagnoformat) * form.tagsize
        if offset + ifd_bytes > self.size:
            self.damage = "it is cut short"
            return None
        self._file.filehandle.seek(offset)
        try:
            parsed = tifffile.TiffPage(self._file, index=0)
        except (ValueError, TypeError, LookupError, ArithmeticError):
            self.damage = "its chain of pages is broken"
            return None
        self._parsed_bytes += ifd_bytes + len(parsed.dataoffsets)  # no two pages of a sound file share these
        entries = range(offset + form.tagnosize, offset + ifd_bytes, form.tagsize)
        if len(parsed.tags) < len(entries):  # tifffile drops a tag whose value lies beyond the file's end
            codes = (self._number(entry, form.byteorder + "H") for entry in entries)
            if any(code in _VITAL_TAGS and code not in parsed.tags for code in codes):
                self.damage = "it is cut short, or a page's tags are damaged"
                return None
        return parsed

    def _number(self, offset: int, form: str) -> int:
        if offset + struct.calcsize(form) > self.size:
            self.damage = "it is cut short"
            return 0
        self._file.filehandle.seek(offset)
        return int(struct.unpack(form, self._file.filehandle.read(struct.calcsize(form)))[0])


def _has_pixels(parsed: Any) -> bool:
    return bool(parsed.imagewidth and parsed.imagelength)


def _pixels(parsed: Any) -> int:
    return int(parsed.imagewidth * parsed.imagelength)


def _is_full_image(parsed: Any) -> bool:
    return _has_pixels(parsed) and not (parsed.is_reduced or parsed.is_mask)


def _layout(parsed: Any) -> Layout:
    if parsed.dtype is None:
        raise InputError(
            f"its samples, of {parsed.bitspersample} bits in SampleFormat {parsed.sampleformat}, are unknown"
        )
    if parsed.imagedepth != 1:
        raise InputError("its pages are volumes (ImageDepth), which mscodec does not read")
    rows, samples = parsed.imagelength, parsed.samplesperpixel
    fields = (
        rows,
        parsed.imagewidth,
        samples,
        1 if parsed.planarconfig == tifffile.PLANARCONFIG.CONTIG else samples,
        (parsed.tilelength if parsed.tilewidth else parsed.rowsperstrip) or rows,
        parsed.tilewidth,
        np.max(parsed.bitspersample),
        KINDS.index(parsed.dtype.kind.replace("b", "u")),
        parsed.compression,
        parsed.predictor,
        parsed.fillorder,
    )
    layout = Layout._make(map(int, fields))
    if min(layout) < 0 or not samples:
        raise InputError("its tags give a size that no image can have")
    return layout


def _oddity(parsed: Any) -> str:
    if isinstance(parsed.bitspersample, tuple):
        return "its channels differ in depth"
    if parsed.is_subsampled:
        return "its colours are subsampled"
    is_whole = parsed.bitspersample == 8 * parsed.dtype.itemsize
    return (
        ""
        if is_whole or parsed.dtype.kind in "ub"
        else f"its samples have {parsed.bitspersample} bits and a sign"
    )


def _segments(parsed: Any, layout: Layout) -> tuple[list[int], list[int]]:
    """Returns the offsets and the lengths of a page's strips or tiles."""
    offsets, counts = list(parsed.dataoffsets), list(parsed.databytecounts)
    if _oddity(parsed):
        return offsets, counts
    offsets, counts = offsets[: layout.segment_count], counts[: layout.segment_count]
    if layout.compression == UNCOMPRESSED and len(offsets) == layout.segment_count:
        needed = [layout.stored_bytes(box) for box in layout.boxes()]
        # Some writers leave out the count of an only strip, or get it wrong.
        if (len(offsets) == 1 and layout.has_runs) or not _has_any(parsed, _COUNT_TAGS):
            return offsets, needed
        counts = [need if count >= need else 0 for count, need in zip(counts, needed, strict=False)]
    return offsets, counts


def _has_any(parsed: Any, codes: tuple[int, ...]) -> bool:
    return any(code in parsed.tags for code in codes)


def _lack(parsed: Any, size: int) -> str:
    """What is missing of a page's pixels, if anything."""
    layout = _layout(parsed)
    offsets, counts = _segments(parsed, layout)
    segments = list(zip(offsets, counts, strict=False))
    if not segments or any(offset + count > size for offset, count in segments):
        return "it is cut short"
    present = sum(1 for offset, count in segments if offset > 0 and count > 0)
    wanted = max(layout.segment_count, len(offsets), len(counts))
    if present < wanted:
        return (
            f"a page lacks {wanted - present} of its {wanted} {'tiles' if layout.tile_columns else 'strips'}"
        )
    stored_bytes = layout.segment_count * layout.segment_rows * layout.row_bytes
    if stored_bytes > size * _BEST_RATIO:
        return f"it is cut short, being too small for {layout.rows} x {layout.columns} pixels"
    return ""


def _page(index: int, parsed: Any, main: Any, previous: Description | None) -> Page:
    layout = _layout(parsed)
    offsets, counts = (np.array(values, np.int64) for values in _segments(parsed, layout))
    entries = (_entry(parsed, _OFFSET_TAGS), _entry(parsed, _COUNT_TAGS))
    description = tags.describe(parsed, main)
    if previous and previous == description:  # a long stack holds it once
        description = previous
    return Page(index, parsed.offset, layout, offsets, counts, entries, description, _oddity(parsed))


def _entry(parsed: Any, codes: tuple[int, ...]) -> int:
    """The offset of the first of these tags that the page has. It is 0 if that cannot be rewritten."""
    tag = next((parsed.tags[code] for code in codes if code in parsed.tags), None)
    return tag.offset if tag and tag.dtype in TABLE_TYPES else 0


def _lie_in_a_row(pages: list[Page], chain: _Chain) -> bool:
    """Whether the pages are uncompressed, lie after the first IFD, and have nothing between them."""
    if not pages or any(page.oddity or not page.layout.has_runs for page in pages):
        return False
    offsets = np.concatenate([page.offsets for page in pages])
    ends = offsets + np.concatenate([page.counts for page in pages])
    return pages[0].ifd < offsets[0] and np.array_equal(offsets[1:], ends[:-1])


def _pages_without_ifd(last: Page, most: int, chain: _Chain) -> list[Page]:
    """Finds the pages that follow `last` without an IFD.

    A large stack may describe only its first page. Other stacks keep their remaining IFDs at the end, where a
    truncated file loses them.
    """
    start, page_bytes = int(last.offsets[0]), int(last.counts.sum())
    end = min([chain.size, *(offset for offset in chain.offsets if offset > start)])
    count = min(most, (end - start) // page_bytes - 1)
    return [
        replace(last, index=last.index + step, offsets=last.offsets + step * page_bytes)
        for step in range(1, count + 1)
    ]
