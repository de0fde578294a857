"""Saves the *rest* of a source, every byte that is not a pixel, as FLAC does with foreign metadata."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from mscodec.codec.fileformat.record import MAX_BODY
from mscodec.codec.fileformat.source import MOST_FILES, KeptSource, SourceFile
from mscodec.errors import InputError
from mscodec.io import bands, runs
from mscodec.io.files import reading, skeleton_version
from mscodec.io.source import Frame, Part, Source
from mscodec.support import Array
from mscodec.support.geometry import ceil_div

from . import placement
from .disk import sha256_of
from .entries import Original

_LEAST_SHARE = 1 << 15  # bytes; smaller shares of the rest would deflate badly
_MOST_SHARE = MAX_BODY // 2  # the other half of the record is left for its other fields


class UnrestorableError(InputError):
    """The pixels can be coded, but the source could not be rebuilt from them."""


@dataclass(frozen=True)
class Piece:
    """One frame of a source. If the rest is kept, `kept` holds this frame's share of it."""

    frame: Frame
    originals: dict[Path, Original]  # the source's files, as they were before any pixel was read
    kept: KeptSource | None = None
    note: str = ""  # why it is not kept

    def placed(self, image: Array) -> KeptSource | None:
        """Completes `kept` with the places of the pixels, which needs their values."""
        if self.kept is None:
            return None
        paths, placements = list(self.originals), []
        for run in self.frame.runs:
            path, band = paths[run.part], self.kept.files[run.part].band
            with reading(path):
                placements.append(placement.place(run, path, image if band is None else image[:, :, band]))
        pixels = placement.write(placements)
        _check_room(len(self.kept.share) + len(pixels), 1)
        return replace(self.kept, pixels=pixels)

    def check_unchanged(self) -> None:
        for path, original in self.originals.items():
            original.check_unchanged(path)


def originals_of(source: Source, folder: Path) -> dict[Path, Original]:
    """Describes each file of the source, under its name relative to `folder`."""
    paths = [part.path for part in source.parts]
    return {path: Original.of(path, path.relative_to(folder).as_posix()) for path in paths}


def pieces(source: Source, originals: dict[Path, Original], settings: bytes) -> Iterator[Piece]:
    """Divides the rest among the frames."""
    whole, rest = _describe(source, originals, settings)
    share = max(ceil_div(len(rest), whole.frames), _LEAST_SHARE)

    def piece(index: int, frame: Frame) -> Piece:
        own = rest[index * share : (index + 1) * share]
        return Piece(frame, originals, replace(whole, frame=index, share=own))

    return (piece(index, frame) for index, frame in enumerate(source.frames))


def _describe(source: Source, originals: dict[Path, Original], settings: bytes) -> tuple[KeptSource, bytes]:
    """Returns the description that every frame stores, and the rest of all the source's files."""
    if source.unrestorable:
        raise UnrestorableError(source.unrestorable)
    if len(source.parts) > MOST_FILES:
        raise UnrestorableError(f"it consists of more than {MOST_FILES:,} files")
    count, files, rest, version = len(source.frames), [], bytearray(), 2
    for index, part in enumerate(source.parts):
        name, size, modified, _ = originals[part.path]
        own = _rest_of(part, _gaps(source, index, size), count)
        if part.rebuilder:
            skeleton = own if part.band is None else bands.without_mask(own)
            version = max(version, skeleton_version(part.rebuilder, skeleton))
        files.append(SourceFile(name, modified, size, len(own), part.rebuilder, part.band))
        rest += own
        _check_room(len(rest), count)
    first, *others = originals.values()
    sha256 = bytes.fromhex(sha256_of(originals) if others else first.sha256)
    return KeptSource(settings, sha256, tuple(files), count, version=version), bytes(rest)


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
        raise UnrestorableError(f"it has more than {_MOST_SHARE >> 20} MiB per frame that are not pixels")
