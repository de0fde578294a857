"""Puts a source's files together again, from what `keeping` saved and from pixels.

All that was saved is untrusted. A file is written from front to back out of bytes that are really
there, so no number in the record can make it longer than those.
"""

import functools
import hashlib
import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import NamedTuple

import mscodec

from ..base import Array
from ..base.binary import Reader
from ..codestream.limits import Limits
from ..errors import DamagedFileError, InputError, MscodecError
from ..fileformat.file import Data, File
from ..fileformat.source import KeptSource, SourceFile
from ..io import bands, runs
from ..io.files import rebuilder_named
from . import placing
from .keeping import chunks_of


class _Frame(NamedTuple):
    kept: KeptSource
    placements: list[placing.Placed]
    lossless: bool


def kept_in(data: Data) -> KeptSource | None:
    record = File.open(data).record
    return KeptSource.read(record.source) if record and record.source else None


class Rebuilder:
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
        self._coded, self._limits, self._originals = coded, limits, originals
        # A stack's frames follow one another, so only the current one is held.
        self._frame = functools.lru_cache(1)(functools.partial(_read_frame, coded, limits))
        self._image = functools.lru_cache(1)(
            originals or (lambda index: mscodec.decode(coded(index), limits=limits, threads=threads))
        )
        self.kept = self._frame(0).kept
        self.lossless = True  # whether all the pixels are the source's
        self._digest = hashlib.sha256()
        self._runs: list[list[tuple[int, int, int]]] = [[] for _ in self.kept.files]  # offset, frame, which
        self._rest = Reader(b"".join(map(self._survey, range(self.kept.frames))), "the record's source")

    def _survey(self, index: int) -> bytes:
        """Notes where a frame's runs go, and returns its share of the rest."""
        kept, placements, lossless = self._frame(index)
        self.lossless &= lossless or self._originals is not None
        for which, (run, _, _) in enumerate(placements):
            if not 0 <= run.part < len(self._runs):
                raise DamagedFileError("the record's source: a run belongs to no file")
            self._runs[run.part].append((run.offset, index, which))
        return kept.share

    def files(self) -> Iterator[tuple[SourceFile, Iterator[bytes | memoryview]]]:
        """Each file with its contents, which must be used up before the next."""
        for file, own_runs in zip(self.kept.files, self._runs, strict=True):
            rest = self._rest.take(file.rest)
            chunks = (
                self._recompressed(file, rest) if file.rebuilder else self._interleaved(file, rest, own_runs)
            )
            yield file, self._hashed(chunks)
        self._rest.finish()

    def conclude(self) -> bool:
        """Whether the files came out byte for byte; an error if they had to and did not."""
        exact = self._digest.digest() == self.kept.sha256
        if self.lossless and not exact and not self.kept.describe().compressed:
            raise DamagedFileError("the rebuilt source does not have the hash of the original")
        return exact

    def _hashed(self, chunks: Iterator[bytes | memoryview]) -> Iterator[bytes | memoryview]:
        for chunk in chunks:
            self._digest.update(chunk)
            yield chunk

    def _interleaved(
        self, file: SourceFile, rest: bytes, own_runs: list[tuple[int, int, int]]
    ) -> Iterator[bytes | memoryview]:
        gaps, at = Reader(rest, "the record's source"), 0
        for offset, index, which in sorted(own_runs):
            placed = self._frame(index).placements[which]
            yield gaps.take(offset - at)
            yield placing.render(placed, self._pixels(file, index), self.lossless)
            at = offset + runs.length(placed.run)
        gaps.require(at + gaps.remaining == file.size, "a file's bytes do not add up")
        yield gaps.take(gaps.remaining)

    def _recompressed(self, file: SourceFile, skeleton: bytes) -> Iterator[bytes]:
        rebuild = rebuilder_named(file.rebuilder).rebuild
        arrays = (self._pixels(file, index) for index in range(self.kept.frames))
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder) / "rebuilt"
            try:
                if file.band is None:
                    rebuild(skeleton, arrays, path, self._limits)
                else:
                    array, skeleton = bands.with_mask(next(arrays), skeleton)
                    rebuild(skeleton, iter([array]), path, self._limits)
            except MscodecError:
                raise
            except OSError as error:
                raise InputError(f"cannot rebuild {file.name}: {error.strerror or error}") from None
            except Exception as error:  # whatever the format's library makes of a forged skeleton
                raise DamagedFileError(f"cannot rebuild {file.name}: {error!r}") from error
            yield from chunks_of(path)

    def _pixels(self, file: SourceFile, index: int) -> Array:
        image = self._image(index)
        if file.band is None:
            return image
        if image.ndim != 3 or file.band >= image.shape[2]:
            raise DamagedFileError("the record's source: a file's band is not in the image")
        return image[:, :, file.band]


def _read_frame(coded: Callable[[int], Data], limits: Limits, index: int) -> _Frame:
    file = File.open(coded(index))
    if file.record is None or not file.record.source:
        raise InputError("it does not hold its source")
    kept = KeptSource.read(file.record.source)
    placements = placing.read(kept.pixels, math.prod(file.record.shape), limits)
    return _Frame(kept, placements, file.lossless)
