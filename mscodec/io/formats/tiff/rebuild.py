"""Takes the compressed pixels out of a TIFF file, and puts them back.

Every other byte returns to its old place, so whatever points to it stays right. Pixels that no longer fit
where they were go to the end of the file.

A skeleton holds a count, that many numbers, and then the kept bytes. Each page has these numbers:

- how many pages make up its array;
- a `Layout` and a `Recipe`;
- if it is compressed, the places in the kept bytes of its IFD entries for offsets and for lengths, each as
  the distance from the previous such entry;
- for each segment, the gap since the previous segment, and its length.

The tables of those two entries are set to zero in the kept bytes, since the numbers hold the same facts.
"""

import bisect
import itertools
import struct
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import BinaryIO, NamedTuple

import numpy as np

from mscodec.codestream.limits import Limits, check
from mscodec.errors import DamagedFileError, InputError
from mscodec.support import Array
from mscodec.support.binary import Reader, pack_numbers

from .. import refill
from ..deflaters import PYTHONS, Deflater
from ..deflating import Recipe
from . import segments
from .layout import UNCOMPRESSED, Layout
from .pages import BIG_TIFF_STARTS, LONG, LONG8, TABLE_TYPES, Page

_ANY_SIZE = 1 << 62
_SLACK_BYTES = 1 << 10


class _Slot(NamedTuple):
    offset: int
    length: int

    @property
    def end(self) -> int:
        return self.offset + self.length


class _StoredPage(NamedTuple):
    siblings: int
    layout: Layout
    recipe: Recipe
    entries: list[int]
    slots: list[_Slot]


def obstacle_to_rebuilding(path: Path, pages: list[Page]) -> str:
    """Why the file cannot be rebuilt, if it cannot."""
    with path.open("rb") as file:
        for page in pages:
            file.seek(page.offsets[0])
            if reason := page.oddity or segments.obstacle(page.layout, file):
                return reason
            if page.layout.compression != UNCOMPRESSED and not all(page.entries):
                return "its list of strips or tiles is missing, or of a type that TIFF does not allow"
            if page.counts.sum() > _most_bytes(page.layout):
                return "its strips or tiles hold much more than pixels"
    return ""


def skeleton_of(path: Path, groups: list[list[Page]]) -> bytes:
    """Each group of pages is one array."""
    numbers: list[int] = []
    entry = end = 0
    with path.open("rb") as file:
        holes = _Holes(slot for group in groups for page in group for slot in _slots(page))
        kept = _Kept(holes.cut_from(file), holes)
        recipes = _guess_recipes(file, itertools.chain.from_iterable(groups))
        for group in groups:
            for page in group:
                numbers += [len(group), *page.layout, *recipes[page.layout]]
                for place in map(holes.kept_place, _entries(page)):
                    kept.write_table(place, [0] * len(page.offsets))
                    numbers.append(place - entry)
                    entry = place
                for slot in _slots(page):
                    numbers += [slot.offset - end, slot.length]
                    end = slot.end
    return pack_numbers(len(numbers), *numbers) + kept.data


def rebuild_file(
    skeleton: bytes, arrays: Iterator[Array], target: Path, limits: Limits, deflater: Deflater = PYTHONS
) -> None:
    pages, data = _parse(skeleton, limits)
    holes = _Holes(slot for page in pages for slot in page.slots)
    kept = _Kept(data, holes)
    reach = len(data) + limits.samples  # so a file grows large only as real pixels arrive
    with target.open("wb") as file:
        for page, samples in zip(pages, _page_samples(pages, arrays), strict=True):
            reach += sum(slot.length for slot in page.slots)
            if max(page.slots).end > reach:
                raise DamagedFileError("the stored TIFF layout puts pixels too far into the file")
            compressed = segments.encode(samples, page.layout, page.recipe, kept.byte_order, deflater)
            _write_page(file, page, compressed, kept)
        holes.write_around(file, kept.data)
        file.truncate(kept.file_size)


def file_holds(
    skeleton: bytes,
    arrays: Iterator[Array],
    path: Path,
    limits: Limits,
    found: list[Page],
    read: Callable[[Page], Array],
) -> bool:
    """Whether the file has these pixels, and every kept byte in its place. `found` are its pages."""
    pages, data = _parse(skeleton, limits)
    holes = _Holes(slot for page in pages for slot in page.slots)
    kept = _Kept(data, holes)
    # A compressed page is known by where its entries lie, and any other by where its pixels do.
    by_place = {tuple(map(holes.kept_place, _entries(one))) or int(one.offsets[0]): one for one in found}
    for page, samples in zip(pages, _page_samples(pages, arrays), strict=True):
        twin = by_place.get(tuple(page.entries) or page.slots[0].offset)
        if twin is None or not np.array_equal(np.atleast_3d(read(twin)), samples):
            return False
    with path.open("rb") as file:
        around = holes.cut_from(file)
    has_moved_pixels = any(page.offsets.max() >= kept.file_size for page in found)
    actual = _Kept(around[: len(data)] if has_moved_pixels else around, holes)
    for page in pages:
        for place in page.entries:  # they led to the right pixels, wherever those lie now
            actual.take_entry(place, kept)
            actual.write_table(place, [0] * len(page.slots))
    return actual.data == data


def version_of_recipes(skeleton: bytes) -> int:
    pages, _ = _parse(skeleton, Limits(samples=_ANY_SIZE))
    return max(page.recipe.version for page in pages)


class _Holes:
    """The stretches of a file that hold pixels."""

    def __init__(self, slots: Iterable[_Slot]) -> None:
        self._slots = _merged(sorted(slots))
        if any(after.offset < slot.end for slot, after in itertools.pairwise([_Slot(0, 0), *self._slots])):
            raise DamagedFileError("the stored TIFF layout has strips or tiles that overlap")
        self._cut = [0, *itertools.accumulate(slot.length for slot in self._slots)]
        self.length = self._cut[-1]
        self.end = self._slots[-1].end

    def kept_place(self, offset: int) -> int:
        return offset - self._cut[bisect.bisect_left(self._slots, (offset, 0))]

    def cut_from(self, file: BinaryIO) -> bytearray:
        kept = bytearray()
        file.seek(0)
        for slot in self._slots:
            kept += file.read(slot.offset - file.tell())
            file.seek(slot.end)
        return kept + file.read()

    def write_around(self, file: BinaryIO, kept: bytearray) -> None:
        start = 0
        file.seek(0)
        for slot in self._slots:
            stop = self.kept_place(slot.offset)
            file.write(kept[start:stop])
            file.seek(slot.end)
            start = stop
        file.write(kept[start:])


class _Kept:
    """The bytes around the holes, with the IFDs among them."""

    def __init__(self, data: bytearray, holes: _Holes) -> None:
        self.data, self._holes = data, holes
        self.file_size = len(data) + holes.length
        if holes.end > self.file_size:
            raise DamagedFileError("the stored TIFF layout puts pixels beyond the file's end")
        self.byte_order = "<" if data.startswith(b"II") else ">"
        self._is_big = data.startswith(BIG_TIFF_STARTS)
        self._entry = struct.Struct(self.byte_order + ("HHQQ" if self._is_big else "HHII"))
        self._value_bytes = 8 if self._is_big else 4

    def append(self, file: BinaryIO, data: bytes) -> int:
        offset = self.file_size + self.file_size % 2  # TIFF wants its tables at even offsets
        self.file_size = offset + len(data)
        if self.file_size >> 8 * self._value_bytes:
            raise InputError("the rebuilt file would be larger than the 4 GB that a TIFF can be")
        file.seek(offset)
        file.write(data)
        return offset

    def take_entry(self, place: int, other: "_Kept") -> None:
        self.data[place : place + self._entry.size] = other.data[place : place + self._entry.size]

    def write_table(self, place: int, values: list[int], file: BinaryIO | None = None) -> None:
        """Sets the values of the IFD entry at `place`.

        If they are too large for its type, the table gets a wider type and moves to the end of the file.
        """
        if not 0 <= place <= len(self.data) - self._entry.size:
            raise DamagedFileError("the list of a page's strips or tiles lies outside the TIFF file")
        code, kind, count, offset = self._entry.unpack_from(self.data, place)
        if kind not in TABLE_TYPES or count < len(values):
            raise DamagedFileError("the list of a page's strips or tiles is not valid")
        dtype = np.dtype(self.byte_order + TABLE_TYPES[kind])
        if file and max(values) > np.iinfo(dtype).max:
            kind, count = LONG8 if self._is_big else LONG, len(values)
            dtype = np.dtype(self.byte_order + TABLE_TYPES[kind])
            offset = self.append(file, np.array(values, dtype).tobytes()) if count > 1 else values[0]
            self._entry.pack_into(self.data, place, code, kind, count, offset)
            return
        table = np.array(values, dtype).tobytes()
        is_inline = count * dtype.itemsize <= self._value_bytes
        start = place + self._entry.size - self._value_bytes if is_inline else self._holes.kept_place(offset)
        if not 0 <= start <= len(self.data) - len(table):
            raise DamagedFileError("the list of a page's strips or tiles lies outside the TIFF file")
        self.data[start : start + len(table)] = table


def _slots(page: Page) -> list[_Slot]:
    return list(map(_Slot, page.offsets.tolist(), page.counts.tolist()))


def _guess_recipes(file: BinaryIO, pages: Iterable[Page]) -> dict[Layout, Recipe]:
    """Guesses one recipe for all pages of a layout, since one page may not tell two compressors apart."""
    alike = defaultdict(list)
    for page in pages:
        alike[page.layout].append(page)
    return {layout: segments.guess_recipe(layout, _largest_first(file, own)) for layout, own in alike.items()}


def _largest_first(file: BinaryIO, pages: list[Page]) -> Iterator[bytes]:
    for page in pages:
        for slot in sorted(_slots(page), key=lambda slot: -slot.length):
            file.seek(slot.offset)
            yield file.read(slot.length)


def _entries(page: Page) -> tuple[int, ...]:
    """Uncompressed segments never move, so their tables are left alone."""
    return () if page.layout.compression == UNCOMPRESSED else page.entries


def _merged(slots: Iterable[_Slot]) -> list[_Slot]:
    merged: list[_Slot] = []
    for slot in slots:
        if merged and merged[-1].end == slot.offset:
            merged[-1] = _Slot(merged[-1].offset, merged[-1].length + slot.length)
        else:
            merged.append(slot)
    return merged


def _most_bytes(layout: Layout) -> int:
    """The most bytes that a page's segments may take. No compression doubles the size of its data."""
    return layout.segment_count * (2 * layout.segment_rows * layout.row_bytes + _SLACK_BYTES)


def _page_samples(pages: list[_StoredPage], arrays: Iterator[Array]) -> Iterator[Array]:
    waiting: list[Array] = []
    for page in pages:
        layout = page.layout
        if not waiting:
            array = refill.next_array(arrays, layout.rows, layout.columns)
            if page.siblings not in (1, array.shape[2]):
                raise DamagedFileError(f"the stored layout wants {page.siblings} bands, not {array.shape[2]}")
            waiting = np.split(array, page.siblings, axis=2)
        samples = refill.next_array(iter([waiting.pop(0)]), layout.rows, layout.columns)
        yield refill.as_samples(samples, layout.samples, layout.dtype, layout.bits)


def _write_page(file: BinaryIO, page: _StoredPage, compressed: Iterable[bytes], kept: _Kept) -> None:
    """Writes a page's segments.

    Those that were adjacent share their old space, and any that do not fit there go to the end of the file.
    """
    written: list[_Slot] = []
    rooms = iter(_merged(page.slots))
    room_end = free = previous_end = -1
    for slot, segment in zip(page.slots, compressed, strict=True):
        if slot.offset != previous_end:
            room = next(rooms)
            free, room_end = room.offset, room.end
        previous_end = slot.end
        if free + len(segment) <= room_end:
            file.seek(free)
            file.write(segment)
            written.append(_Slot(free, len(segment)))
            free += len(segment)
        else:
            written.append(_Slot(kept.append(file, segment), len(segment)))
    for place, values in zip(page.entries, zip(*written, strict=True), strict=False):
        kept.write_table(place, list(values), file)


def _parse(skeleton: bytes, limits: Limits) -> tuple[list[_StoredPage], bytearray]:
    reader = Reader(skeleton, "the stored TIFF layout")
    (number_count,) = reader.numbers(1)
    numbers = reader.numbers(number_count)
    reader.require(all(-_ANY_SIZE <= number < _ANY_SIZE for number in numbers), "a number is too large")
    numbers.reverse()

    def take(count: int) -> list[int]:
        if count > len(numbers):
            raise DamagedFileError("the stored TIFF layout is cut short")
        return [numbers.pop() for _ in range(count)]

    pages: list[_StoredPage] = []
    entry = end = 0
    while numbers or not pages:
        (siblings,), layout = take(1), Layout._make(take(len(Layout._fields)))
        recipe = Recipe._make(take(len(Recipe._fields)))
        segments.check(layout, recipe)
        check(
            limits,
            "samples",
            layout.segment_count * layout.segment_rows * layout.segment_columns * layout.segment_samples,
        )
        entries, slots = [], []
        for step in take(0 if layout.compression == UNCOMPRESSED else 2):
            entry += step
            entries.append(entry)
        for _ in range(layout.segment_count):
            gap, length = take(2)
            slots.append(_Slot(end + gap, length))
            end = slots[-1].end
        lengths = [slot.length for slot in slots]
        if min(lengths) < 1 or sum(lengths) > _most_bytes(layout):
            raise DamagedFileError("the stored TIFF layout has strips or tiles of impossible length")
        pages.append(_StoredPage(siblings, layout, recipe, entries, slots))
    return pages, bytearray(reader.take(reader.remaining))
