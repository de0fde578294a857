"""A recording, or any other sequence of coded frames, as an array that decodes what is asked for."""

import operator
import zlib
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from mscodec.codec.fileformat.info import info
from mscodec.codestream.limits import Limits
from mscodec.io.files import reading
from mscodec.io.windows import patiently
from mscodec.support import Array
from mscodec.support.threads import parallel_map, thread_count

from .ahead import map_ahead
from .frame_file import Kind, naming, read_header
from .lazy_array import LazyArray, Pick, span, thinned
from .listing import Source, frame_paths

Value = TypeVar("Value")


def open_frames(source: Source, *, threads: int | None = None, limits: Limits | None = None) -> "Frames":
    """Opens coded frames as a lazy array of (frames, rows, columns), or (frames, rows, columns, bands).

    It reads the first frame's header. Each other file is checked when it is used.

    source: a folder with its subfolders, a pattern such as "run/*0.jph", one file, or a list of these.
        The frames are in natural order, but a list keeps its own. A folder must not lack any frame.
    threads: how many threads decode. The default is one for each core.
    limits: what a file may declare; see `Limits`.
    """
    thread_count(threads)
    return Frames(frame_paths(source), threads, limits)


class Frames(LazyArray):
    """What `open_frames` returns. Indexing follows numpy, and gives a numpy array.

    It holds no open file, thread or pixel, so it can be pickled, shared by threads and used after a fork.
    """

    def __init__(self, paths: Sequence[str], threads: int | None, limits: Limits | None) -> None:
        self._paths, self._threads, self._limits = _Paths(paths), threads, limits
        self._kind = Kind.of(read_header(self._path(0)))
        self.shape, self.dtype = (len(paths), *self._kind.shape), self._kind.dtype
        self.msfa, self.wavelengths = self._kind.msfa, self._kind.wavelengths

    @property
    def paths(self) -> Sequence[Path]:
        return _ForEachFrame(self._path, len(self))

    @property
    def metadata(self) -> Sequence[Any]:
        """Each frame's metadata. An item is read from its file's header when it is asked for."""
        return _ForEachFrame(self._metadata, len(self))

    @property
    def chunks(self) -> tuple[int, ...]:
        """Tells dask to keep each frame in one piece."""
        return 1, *self.shape[1:]

    def __iter__(self) -> Iterator[Array]:
        return map_ahead(self._decode, range(len(self)), thread_count(self._threads))

    def __repr__(self) -> str:
        return f"<Frames {self.shape} of {self.dtype}, from {self._paths[0]}>"

    def _path(self, number: int) -> Path:
        return Path(self._paths[number])

    def _metadata(self, number: int) -> Any:
        header = read_header(self._path(number))
        self._kind.require(header, self._path(number), self._path(0))
        return header.metadata

    def _fill(self, block: Array, picks: Sequence[Pick]) -> None:
        numbers, *within_frame = picks
        rows, columns, *bands = map(span, within_frame)
        threads = thread_count(self._threads)
        threads_per_frame = max(1, threads // len(numbers))

        def fill_frame(place: int) -> None:
            region = self._decode(numbers[place], (rows, columns), threads_per_frame)
            block[place] = thinned(region[:, :, *bands], within_frame)

        parallel_map(fill_frame, range(len(numbers)), threads)

    def _decode(self, number: int, region: tuple[slice, slice] | None = None, threads: int = 1) -> Array:
        from mscodec.codec.api import decode  # only now, so that reading headers does not wait for numba

        path = self._path(number)
        with reading(path):
            data = patiently(path.read_bytes)
        with naming(path):
            header = info(data)
        self._kind.require(header, path, self._path(0))
        with naming(path):
            return np.asarray(decode(data, region=region, threads=threads, limits=self._limits), self.dtype)


class _Paths(tuple[str, ...]):
    """Paths that are pickled compressed, since they are nearly all alike and go to every worker."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (zlib.compress("\0".join(self).encode(errors="surrogatepass"), 1),)


def _unpack(packed: bytes) -> _Paths:
    return _Paths(zlib.decompress(packed).decode(errors="surrogatepass").split("\0"))


class _ForEachFrame(Sequence[Value]):
    """A list whose items are worked out when they are asked for."""

    def __init__(self, value_of: Callable[[int], Value], count: int) -> None:
        self._value_of, self._numbers = value_of, range(count)

    def __len__(self) -> int:
        return len(self._numbers)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return [self._value_of(number) for number in self._numbers[index]]
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no frame {index} among {len(self)}")
        return self._value_of(self._numbers[index])

    def __repr__(self) -> str:
        return f"<{len(self)} items, of which the first is {self[0]!r}>"
