"""Puts a source's files together again, from their rest and their pixels.

Nothing in the record is trusted. A file is written from front to back, and only from bytes that really
exist. A forged size or offset therefore cannot make the file longer.
"""

import collections
import contextlib
import functools
import hashlib
import math
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, NamedTuple, Self

import mscodec
from mscodec.codec.fileformat.file import Data, File
from mscodec.codec.fileformat.source import KeptSource
from mscodec.codestream.limits import Limits, in_proportion
from mscodec.errors import DamagedFileError, InputError, MscodecError
from mscodec.io import atomic, bands, runs
from mscodec.io.files import rebuilder_named
from mscodec.support import Array
from mscodec.support.binary import Reader

from . import placement
from .disk import chunks_of, sha256_of, sha256_of_chunks

Chunks = Iterator[bytes | memoryview]


class _Frame(NamedTuple):
    kept: KeptSource
    placements: list[placement.Placed]
    lossless: bool


class _RunAt(NamedTuple):
    offset: int  # in its file
    frame: int
    number: int  # among that frame's placements


class Rehearsal(NamedTuple):
    exact: bool
    sha256s: list[str]  # of each file


def kept_in(data: Data) -> KeptSource | None:
    record = File.open(data).record
    return KeptSource.read(record.source) if record and record.source else None


class Rebuilder(contextlib.AbstractContextManager["Rebuilder"]):
    """Rebuilds one source. `coded(i)` is the file of its i-th frame.

    The pixels are decoded from those files, unless `originals(i)` supplies them.
    """

    def __init__(
        self,
        coded: Callable[[int], Data],
        limits: Limits,
        threads: int | None = None,
        originals: Callable[[int], Array] | None = None,
    ) -> None:
        limits = in_proportion(limits, len(coded(0)))

        def decoded(index: int) -> Array:
            data = coded(index)
            return mscodec.decode(data, limits=in_proportion(limits, len(data)), threads=threads)

        self._limits, self._has_originals = limits, originals is not None
        # A stack's frames follow one another, so only the current one is held.
        self._frame = functools.lru_cache(1)(functools.partial(_read_frame, coded, limits))
        self._image = functools.lru_cache(1)(originals or decoded)
        self.kept = self._frame(0).kept
        self.lossless = True  # whether all the pixels are the source's
        self._runs: list[list[_RunAt]] = [[] for _ in self.kept.files]
        rest = Reader(b"".join(map(self._survey, range(self.kept.frames))), "the record's source")
        self._rests = [rest.take(file.rest) for file in self.kept.files]
        rest.finish()
        self._digest = hashlib.sha256()
        self._scratch = contextlib.ExitStack()
        self._compressed: dict[int, Path] = {}  # these are rebuilt in a temporary folder first

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._scratch.close()

    def files(self) -> Iterator[Chunks]:
        """Yields the contents of each of `kept.files`. Read one to its end before asking for the next."""
        if self.kept.describe().compressed:
            self._compress_until_exact()
        return self._hashed_files()

    def conclude(self) -> bool:
        """Returns whether the files came out byte for byte.

        Other bytes are acceptable only if the source was compressed or the pixels are lossy. A compressed
        file must then read back with the same pixels and tags.
        """
        if self._digest.digest() == self.kept.sha256:
            return True
        if self.lossless and not self._compressed:
            raise DamagedFileError("the rebuilt source does not have the hash of the original")
        for index, path in self._compressed.items():
            if not self.is_held_by(index, path):
                name = self.kept.files[index].name
                raise DamagedFileError(f"the rebuilt {name} does not read back with the same pixels and tags")
        return False

    def rehearse(self) -> Rehearsal:
        """Rebuilds and checks the files, but keeps only their hashes."""
        sha256s = [sha256_of_chunks(chunks) for chunks in self.files()]
        return Rehearsal(self.conclude(), sha256s)

    def is_held_by(self, index: int, path: Path) -> bool:
        """Whether the file at `path` has the pixels and the tags of `kept.files[index]`."""
        if not (rebuilder := self.kept.files[index].rebuilder):
            return sha256_of_chunks(self._interleaved(index)) == sha256_of([path])
        holds = rebuilder_named(rebuilder).holds
        try:
            return holds(*self._skeleton_and_arrays(index), path, self._limits)
        except MemoryError:
            raise
        except Exception:  # a file that cannot be read holds nothing
            return False

    def first_file(self) -> bytes:
        """Rebuilds the first file without checking it, so that its tags can be read."""
        if self.kept.files[0].rebuilder:
            self._compress(0)
        return b"".join(self._chunks(0))

    def _survey(self, index: int) -> bytes:
        """Notes where a frame's runs go, and returns its share of the rest."""
        kept, placements, lossless = self._frame(index)
        self.lossless &= lossless or self._has_originals
        for number, (run, _, _) in enumerate(placements):
            if not 0 <= run.part < len(self._runs):
                raise DamagedFileError("the record's source: a run belongs to no file")
            self._runs[run.part].append(_RunAt(run.offset, index, number))
        return kept.share

    def _hashed_files(self) -> Iterator[Chunks]:
        self._digest = hashlib.sha256()

        def hashed(chunks: Chunks) -> Chunks:
            for chunk in chunks:
                self._digest.update(chunk)
                yield chunk

        return (hashed(self._chunks(index)) for index in range(len(self.kept.files)))

    def _chunks(self, index: int) -> Chunks:
        return chunks_of(self._compressed[index]) if index in self._compressed else self._interleaved(index)

    def _interleaved(self, index: int) -> Chunks:
        """Rebuilds an uncompressed file by inserting each run of pixels into the rest."""
        rest, at = Reader(self._rests[index], "the record's source"), 0
        for offset, frame, number in sorted(self._runs[index]):
            placed = self._frame(frame).placements[number]
            yield rest.take(offset - at)
            yield placement.render(placed, self._pixels(index, frame), self.lossless)
            at = offset + runs.length(placed.run)
        rest.require(at + rest.remaining == self.kept.files[index].size, "a file's bytes do not add up")
        yield rest.take(rest.remaining)

    def _compress_until_exact(self) -> None:
        """Tries each deflate library in turn.

        They write different bytes, and only the hash tells which of them wrote the source.
        """
        from mscodec.io.formats.deflaters import at_hand

        for deflater in at_hand():
            for index, file in enumerate(self.kept.files):
                if file.rebuilder:
                    self._compress(index, deflater)
            for chunks in self._hashed_files():
                collections.deque(chunks, maxlen=0)
            if not self.lossless or self._digest.digest() == self.kept.sha256:
                return

    def _compress(self, index: int, *deflater: Any) -> None:
        if index not in self._compressed:
            self._compressed[index] = self._scratch.enter_context(atomic.scratch_folder()) / "rebuilt"
        file, path = self.kept.files[index], self._compressed[index]
        try:
            atomic.remove(path)
            skeleton, arrays = self._skeleton_and_arrays(index)
            rebuilder_named(file.rebuilder).rebuild(skeleton, arrays, path, self._limits, *deflater)
        except MscodecError:
            raise
        except OSError as error:
            raise InputError(f"cannot rebuild {file.name}: {error.strerror or error}") from None
        except Exception as error:  # whatever the format's library makes of a forged skeleton
            raise DamagedFileError(f"cannot rebuild {file.name}: {error!r}") from error

    def _skeleton_and_arrays(self, index: int) -> tuple[bytes, Iterator[Array]]:
        arrays = (self._pixels(index, frame) for frame in range(self.kept.frames))
        if self.kept.files[index].band is None:
            return self._rests[index], arrays
        array, skeleton = bands.with_mask(next(arrays), self._rests[index])
        return skeleton, iter([array])

    def _pixels(self, index: int, frame: int) -> Array:
        image, band = self._image(frame), self.kept.files[index].band
        if band is None:
            return image
        if image.ndim != 3 or band >= image.shape[2]:
            raise DamagedFileError("the record's source: a file's band is not in the image")
        return image[:, :, band]


def _read_frame(coded: Callable[[int], Data], limits: Limits, index: int) -> _Frame:
    file = File.open(coded(index))
    if file.record is None or not file.record.source:
        raise InputError("it does not hold its source")
    kept = KeptSource.read(file.record.source)
    placements = placement.read(kept.pixels, math.prod(file.record.shape), limits)
    return _Frame(kept, placements, file.lossless)
