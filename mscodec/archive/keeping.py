"""Saves every byte of a source that is not a pixel, as FLAC does with foreign metadata."""

import hashlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from ..base import Array
from ..base.geometry import ceil_div
from ..errors import InputError
from ..fileformat.record import MAX_BODY
from ..fileformat.source import KeptSource, SourceFile
from ..io import bands, runs
from ..io.files import reading, skeleton_version
from ..io.source import Frame, Part, Source
from . import placing

_LEAST_SHARE = 1 << 15  # bytes; smaller shares of the rest would deflate badly
_MOST_SHARE = MAX_BODY // 2  # which leaves the record room for all else


class UnrestorableError(InputError):
    """The pixels can be coded, but the source could not be rebuilt from them."""


@dataclass(frozen=True)
class Piece:
    """One frame of a source, with its share of the rest unless that is not kept."""

    frame: Frame
    kept: KeptSource | None = None
    paths: tuple[Path, ...] = ()
    note: str = ""  # why it is not kept

    def placed(self, image: Array) -> KeptSource | None:
        """All that the frame's file keeps, now that its pixels are known."""
        if self.kept is None:
            return None
        placements = []
        for run in self.frame.runs:
            path, band = self.paths[run.part], self.kept.files[run.part].band
            with reading(path):
                placements.append(placing.place(run, path, image if band is None else image[:, :, band]))
        for path, file in zip(self.paths, self.kept.files, strict=True):
            with reading(path):
                if (path.stat().st_mtime_ns, path.stat().st_size) != (file.modified, file.size):
                    raise InputError("it changed while it was read")
        pixels = placing.write(placements)
        _check_room(len(self.kept.share) + len(pixels), 1)
        return replace(self.kept, pixels=pixels)


def pieces(source: Source, folder: Path, settings: bytes) -> Iterator[Piece]:
    """Divides the rest among the frames. Names are taken below `folder`."""
    if source.unrestorable:
        raise UnrestorableError(source.unrestorable)
    count, files, rest, version = len(source.frames), [], bytearray(), 2
    for index, part in enumerate(source.parts):
        with reading(part.path):
            status = part.path.stat()
        own = _rest_of(part, _gaps(source, index, status.st_size), count)
        if part.rebuilder:
            version = max(
                version,
                skeleton_version(part.rebuilder, own if part.band is None else bands.without_mask(own)),
            )
        name = part.path.relative_to(folder).as_posix()
        files.append(
            SourceFile(name, status.st_mtime_ns, status.st_size, len(own), part.rebuilder, part.band)
        )
        rest += own
        _check_room(len(rest), count)
    paths = tuple(part.path for part in source.parts)
    whole = KeptSource(settings, sha256_of(paths), tuple(files), count, version=version)
    share = max(ceil_div(len(rest), count), _LEAST_SHARE)
    return (
        Piece(
            frame, replace(whole, frame=index, share=bytes(rest[index * share : (index + 1) * share])), paths
        )
        for index, frame in enumerate(source.frames)
    )


def _gaps(source: Source, part: int, size: int) -> list[range]:
    """The stretches of one file that lie in no run."""
    own = (run for frame in source.frames for run in frame.runs if run.part == part)
    gaps, at = [], 0
    for start, length in sorted((run.offset, runs.length(run)) for run in own):
        if start < at:
            raise UnrestorableError("its pages share bytes")
        gaps.append(range(at, start))
        at = start + length
    return [gap for gap in (*gaps, range(at, size)) if gap]


def _rest_of(part: Part, gaps: list[range], frames: int) -> bytes:
    if part.skeleton:
        with reading(part.path):
            return part.skeleton()
    _check_room(sum(map(len, gaps)), frames)
    rest = bytearray()
    with reading(part.path), part.path.open("rb", buffering=0) as file:
        for gap in gaps:
            file.seek(gap.start)
            rest += file.read(len(gap))
    return bytes(rest)


def _check_room(size: int, frames: int) -> None:
    if size > _MOST_SHARE * frames:
        raise UnrestorableError(f"it has more than {_MOST_SHARE >> 20} MiB a frame that are not pixels")


def chunks_of(path: Path) -> Iterator[bytes]:
    with reading(path), path.open("rb") as file:
        yield from iter(lambda: file.read(1 << 20), b"")


def sha256_of(paths: Iterable[Path]) -> bytes:
    digest = hashlib.sha256()
    for path in paths:
        for chunk in chunks_of(path):
            digest.update(chunk)
    return digest.digest()
