"""The part of the record that holds an image's source: every byte of it that is not a pixel.

The *rest* of a source is those bytes, file after file. A stack's frames each hold a share of it.
docs/format-source.md gives the layout; `archive` fills it and rebuilds the files from it.
"""

from dataclasses import dataclass
from typing import NamedTuple

from mscodec.support.binary import Reader, pack_numbers, pack_string

SETTINGS_BYTES, SHA256_BYTES = 8, 32
MOST_FILES = 1 << 16


class SourceFile(NamedTuple):
    name: str  # with forward slashes, below the folder that the source was in
    modified: int  # nanoseconds since 1970
    size: int
    rest: int  # how many bytes of the rest are this file's
    rebuilder: str  # the format that compresses its pixels anew; empty if they lie in runs
    band: int | None  # if it holds just that band


@dataclass(frozen=True)
class KeptSource:
    settings: bytes  # a digest of the options that it was coded with
    sha256: bytes  # of the files, one after the other
    files: tuple[SourceFile, ...]
    frames: int
    frame: int = 0
    share: bytes = b""
    pixels: bytes = b""  # where this frame's pixels go; see `archive.placement`
    version: int = 2  # the first format version that can hold it; only the record stores this

    def write(self) -> bytes:
        parts = [self.settings, self.sha256, pack_numbers(self.frames, self.frame, len(self.files))]
        before = (0, 0, 0, 0)
        for file in self.files:  # a folder's files are alike, so their differences are small
            numbers = file.modified, file.size, file.rest, -1 if file.band is None else file.band
            parts += [
                pack_string(file.name.encode(errors="surrogateescape")),
                pack_string(file.rebuilder.encode()),
                pack_numbers(*(now - then for now, then in zip(numbers, before, strict=True))),
            ]
            before = numbers
        return b"".join([*parts, pack_string(self.share), self.pixels])

    @classmethod
    def read(cls, data: bytes) -> "KeptSource":
        reader = Reader(data, "the record's source")
        settings, sha256 = reader.take(SETTINGS_BYTES), reader.take(SHA256_BYTES)
        frames, frame, count = reader.numbers(3)
        reader.require(0 <= frame < frames and 0 < count <= MOST_FILES, "its counts are not valid")
        files, numbers = [], [0, 0, 0, 0]
        for _ in range(count):
            name, rebuilder = (reader.string().decode(errors="surrogateescape") for _ in range(2))
            numbers = [then + step for then, step in zip(numbers, reader.numbers(4), strict=True)]
            modified, size, rest, band = numbers
            reader.require(size >= 0 and rest >= 0 and abs(modified) < 1 << 63, "a size or time is not valid")
            files.append(SourceFile(name, modified, size, rest, rebuilder, None if band < 0 else band))
        share = reader.string()
        return cls(settings, sha256, tuple(files), frames, frame, share, reader.take(reader.remaining))

    def describe(self) -> "SourceInfo":
        return SourceInfo(
            names=tuple(file.name for file in self.files),
            size=sum(file.size for file in self.files),
            sha256=self.sha256.hex(),
            frame=self.frame,
            frames=self.frames,
            kept=sum(file.rest for file in self.files),
            compressed=any(file.rebuilder for file in self.files),
        )


@dataclass(frozen=True)
class SourceInfo:
    """What a file holds of the files that it was made from."""

    names: tuple[str, ...]
    size: int  # their bytes
    sha256: str  # of those
    frame: int  # this file's place, from 0, among the `frames` files that rebuild them
    frames: int
    kept: int  # bytes of headers, tags and sidecars
    compressed: bool  # whether their pixels were, so that they may not come back byte for byte
