"""Codes one frame of a source into one file. An `Encoder` can be sent to another machine."""

import contextlib
import hashlib
import json
import math
import os
import time
import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mscodec
from mscodec.camera.msfa.pattern import MSFA, from_corner, offset_note
from mscodec.codec.fileformat.source import SETTINGS_BYTES, KeptSource
from mscodec.errors import BudgetError, InputError, MscodecError, explain
from mscodec.io import atomic
from mscodec.io.files import reading, scan
from mscodec.io.image import Image, without_copied_channels
from mscodec.io.source import Part, ReadOptions, Source
from mscodec.support import Array

from . import checks
from .disk import sha256_of_chunks, sha256_on_disk
from .entries import LOSSLESS, LOSSY, PIXELS, Original, Stored
from .names import container_for, occupied
from .rebuild import kept_in
from .rest import Piece, UnrestorableError, originals_of, pieces
from .walk import composed
from .workers import Outcome

# `--strip` keeps only these keys of a source's metadata. They explain the pixels, and hold nothing private.
_PLAIN_FACTS = ("wavelengths", "photometric", "palette", "nodata", "saturated", "cautions")
# The keys go into a stored digest, so they must never change. The values are the fields of `ReadOptions`.
_READING_KEYS = {
    "shape": "shape", "dtype": "dtype", "pages": "pages", "stride": "stride", "skip": "skip",
    "dataset": "dataset", "mosaic": "mosaic",
}  # fmt: skip
_NOTABLE_SHARE = 0.1  # the user is warned if the source's other bytes take this much of a lossy file


class Task(NamedTuple):
    source: Path
    target: Path
    page: int | None = None
    name: str | None = None  # in a batch, the source's path below the batch's folder
    piece: Piece | None = None  # set for a stack, which is divided into frames beforehand
    extras: tuple[Path, ...] = ()  # further files to keep with it
    held: Mapping[str, set[str]] = {}  # the hashes that the archive has for the names of the source's files

    @property
    def origin(self) -> str:
        return f"{self.name or self.source}" + ("" if self.page is None else f", page {self.page}")


class Receipt(NamedTuple):
    """What the index needs to know of a frame that is stored."""

    form: str
    originals: tuple[Original, ...]
    stored: Stored
    exact: bool | None  # None unless the source was rebuilt


class Call(NamedTuple):
    """The arguments for `encode`, and any notes for the user."""

    array: Array
    msfa: MSFA | None
    coding: dict[str, Any]
    notes: tuple[str, ...]

    def without_metadata(self, unwanted: str) -> "Call":
        metadata = {key: value for key, value in (self.coding["metadata"] or {}).items() if key != unwanted}
        return self._replace(coding=self.coding | {"metadata": metadata or None})


@dataclass(frozen=True)
class Encoder:
    msfa: MSFA | None = None
    detect: bool = False
    reading: ReadOptions = field(default_factory=ReadOptions)
    coding: dict[str, Any] = field(default_factory=dict)  # `encode`'s options
    verify: bool = False
    force: bool = False
    strip: bool = False
    must_restore: bool = False  # refuse a source that could not be rebuilt, so that it is copied instead

    def __call__(self, task: Task, threads: int | None) -> Outcome:
        try:
            piece, fault = (task.piece, "") if task.piece else self._whole_source(task)
            outcome = self._code_unless_done(task, piece, threads)
        except _Uncodable as error:
            return Outcome(task.origin, "uncodable", str(error))
        return outcome._replace(status="failed", message=f"{task.source}: {fault}") if fault else outcome

    def pieces(self, source: Source, folder: Path) -> Iterator[Piece]:
        originals, note = originals_of(source, folder), ""
        if not self.strip:
            try:
                return pieces(source, originals, self._settings())
            except UnrestorableError as error:
                note = self._go_without(error)
        return (Piece(frame, originals, note=note) for frame in source.frames)

    def as_coded(self, array: Array) -> Array:
        return without_copied_channels(array) if self.msfa else array

    def call_for(self, image: Image, origin: str | None = None) -> Call:
        array = self.as_coded(image.array)
        msfa, msfa_notes = self._msfa_for(image, array)
        coding = self.coding | {"metadata": self._metadata_for(image, origin) or None}
        depth = image.bit_depth or 0
        is_depth_given = "bit_depth" in coding or (msfa and msfa.bit_depth)
        if not is_depth_given and 1 <= depth <= 16 and 0 <= array.min() <= array.max() < 2**depth:
            coding["bit_depth"] = depth
        return Call(array, msfa, coding, (*image.notes, *msfa_notes))

    def _msfa_for(self, image: Image, array: Array) -> tuple[MSFA | None, list[str]]:
        """The filter array that the user gave, the file states or the pixels show, with any notes."""
        if self.msfa:
            assumed = offset_note(self.msfa, array.shape) if image.origin == (0, 0) else None
            return from_corner(self.msfa, image.origin), [assumed] if assumed else []
        if self.detect and image.msfa:
            return image.msfa, [f"the file states a {_size(image.msfa)} filter pattern"]
        if self.detect and array.ndim == 2:
            msfa = mscodec.detect_msfa(array)
            return msfa, [
                f"detected a {_size(msfa)} filter pattern" if msfa else "detected no filter pattern"
            ]
        return None, []

    def _metadata_for(self, image: Image, origin: str | None) -> dict[str, Any]:
        metadata = dict(image.metadata)
        if self.strip:
            metadata = {key: value for key, value in metadata.items() if key in _PLAIN_FACTS}
        if origin:
            metadata["source"] = origin
        metadata.update(self.coding.get("metadata", {}))
        return metadata

    def _whole_source(self, task: Task) -> tuple[Piece, str]:
        with _coding():
            source = scan(task.source, self.reading)
            source = replace(source, parts=(*source.parts, *map(Part, task.extras)))
            return next(self.pieces(source, task.source.parent)), source.fault

    def _code_unless_done(self, task: Task, piece: Piece, threads: int | None) -> Outcome:
        if not self.force:
            refuse_namesakes(piece.originals.values(), task.held)
            if task.name and os.path.lexists(task.target):
                return self._confirm_earlier(task, piece, threads)
        try:
            return self._code(task, piece, threads)
        except atomic.ExistsError:
            if not task.name:
                raise
            # A worker that was given up for lost may have finished the same task meanwhile.
            return self._confirm_earlier(task, piece, threads)

    def _code(self, task: Task, piece: Piece, threads: int | None) -> Outcome:
        with _coding():
            call = self._read(task, piece)
            start = time.perf_counter()
            data, notes = self._encode_with_source(task, piece, call, threads)
            checks.check_limits(data)
        piece.check_unchanged()
        seconds, info = time.perf_counter() - start, mscodec.info(data)
        quality = math.inf
        reports_psnr = not task.name and not info.lossless  # a single lossy file
        if self.verify or reports_psnr:
            quality = checks.check_pixels(call.array, data, self.coding, threads)
        same_bytes = self._check_restoring(task, piece, call, data) if self.verify else None
        receipt = _receipt(task, piece, data, same_bytes)
        atomic.write_atomically(task.target, data, self.force)
        if self.verify:
            _read_back(task.target, receipt.stored.sha256)
        message = _summary(info, quality, seconds) + (", verified" if self.verify else "")
        notes = (*call.notes, *notes, *_difference(same_bytes), *_lossy_warnings(call, info))
        return Outcome(task.origin, "done", message, notes, call.array.nbytes, len(data), result=receipt)

    def _read(self, task: Task, piece: Piece) -> Call:
        return self.call_for(piece.frame.read(), task.origin if task.name else None)

    def _encode_with_source(
        self, task: Task, piece: Piece, call: Call, threads: int | None
    ) -> tuple[bytes, tuple[str, ...]]:
        note = piece.note
        try:
            if kept := piece.placed(call.array):
                data = self._encode(task, call, kept, threads)
                return data, _cost_warning(kept, data)
        except UnrestorableError as error:
            note = self._go_without(error)
        except BudgetError:
            note = "only the pixels are kept, since the source's other bytes do not fit in the size asked for"
        try:
            data = self._encode(task, call, None, threads)
        except BudgetError:
            # The metadata repeats some of the source's other bytes, so it is stripped too.
            # Its cautions can go, because the user has seen them in the notes.
            bare = replace(self, strip=True)._read(task, piece)
            data = self._encode(task, bare.without_metadata("cautions"), None, threads)
        return data, (note,) if note else ()

    def _encode(self, task: Task, call: Call, kept: KeptSource | None, threads: int | None) -> bytes:
        from mscodec.codec.arguments.job import Job
        from mscodec.codec.choosing import auto

        container = container_for(task.target)
        coding = call.coding
        if kept and kept.frames == 1 and "palette" in (coding["metadata"] or ()):  # the source has it already
            coding = coding | {"metadata": {k: v for k, v in coding["metadata"].items() if k != "palette"}}
        job = Job.of(call.array, call.msfa, container=container, threads=threads, **coding)
        if kept:
            job = replace(job, source=kept.write(), source_version=kept.version)
        return auto.best(job).data

    def _go_without(self, error: UnrestorableError) -> str:
        if self.must_restore:
            raise InputError(f"it could not be restored: {error}")
        return f"only the pixels are kept, since {error}"

    def _check_restoring(self, task: Task, piece: Piece, call: Call, data: bytes) -> bool | None:
        """Returns whether the source comes back byte for byte, or None if that cannot be tried here."""
        if task.piece or not mscodec.info(data).source:  # a stack is checked when all its frames are there
            return None
        return checks.check_source(list(piece.originals), lambda _: data, lambda _: call.array)

    def _confirm_earlier(self, task: Task, piece: Piece, threads: int | None) -> Outcome:
        """Skips an existing file only if it is undamaged, and came from this source with these settings."""
        notes: tuple[str, ...] = ()
        same_bytes = None
        try:
            with reading(task.target):
                data = task.target.read_bytes()
            if not checks.check_bytes(data):
                raise InputError("another program wrote it")
            if earlier := kept_in(data):
                checks.check_identity(earlier, piece.kept, data, self.coding)
            else:
                call = self._read(task, piece)
                fresh, _ = self._encode_with_source(task, replace(piece, kept=None), call, threads)
                checks.check_likeness(data, fresh, call.array, self.coding, threads)
                if not self.strip:
                    notes = (
                        "the file that was there holds the pixels alone, so the source cannot be restored",
                    )
            if earlier and self.verify:
                call = self._read(task, piece)
                checks.check_pixels(call.array, data, self.coding, threads)
                same_bytes = self._check_restoring(task, piece, call, data)
        except MscodecError as error:
            raise occupied(task.target, error) from None
        piece.check_unchanged()
        receipt = _receipt(task, piece, data, same_bytes)
        return Outcome(task.origin, "skipped", notes=(*notes, *_difference(same_bytes)), result=receipt)

    def _settings(self) -> bytes:
        """Hashes the options that affect a file.

        Options that were not given are left out, so that adding a new option does not change existing
        digests.
        """
        options = {key: getattr(self.reading, name) for key, name in _READING_KEYS.items()}
        given = {**self.coding, **options, "msfa": self.msfa and self.msfa.to_dict()}
        given |= {"detect": self.detect}
        if self.msfa and "max_sigma" not in self.coding:  # so that measuring the noise later changes nothing
            given["msfa"] = self.msfa.replace(noise=None).to_dict()
        given = {name: value for name, value in given.items() if name in self.coding or value}
        text = json.dumps(given, sort_keys=True, default=lambda value: np.asarray(value).tolist())
        return hashlib.sha256(text.encode()).digest()[:SETTINGS_BYTES]


def refuse_namesakes(originals: Iterable[Original], held: Mapping[str, set[str]]) -> None:
    """Refuses a file if the archive holds a different one of that name, since one would hide the other."""
    for original in originals:
        hashes = held.get(composed(original.name))
        if hashes and original.sha256 not in hashes:
            raise InputError(
                f"the archive holds another file of that name, {original.name}; "
                "nothing was replaced, so use another folder"
            )


def _receipt(task: Task, piece: Piece, data: bytes, same_bytes: bool | None) -> Receipt:
    info = mscodec.info(data)
    form = LOSSLESS if info.lossless else LOSSY
    if info.source is None:
        form = PIXELS
    stored = Stored(task.target.name, sha256_of_chunks([data]))
    return Receipt(form, tuple(piece.originals.values()), stored, same_bytes and info.lossless)


def _read_back(path: Path, sha256: str) -> None:
    if sha256_on_disk(path) != sha256:
        atomic.remove(path)
        raise MscodecError(f"verification failed: {path} did not read back as it was written, and is removed")


def _difference(same_bytes: bool | None) -> tuple[str, ...]:
    return (checks.WILL_DIFFER,) if same_bytes is False else ()


class _Uncodable(Exception):
    """The source cannot be coded. Nothing is wrong with the archive, so a copy may still be stored."""


@contextlib.contextmanager
def _coding() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError) as error:
        raise _Uncodable(explain(error)) from None


def _size(msfa: MSFA) -> str:
    return "x".join(map(str, msfa.shape))


def _summary(info: "mscodec.Info", quality: float, seconds: float) -> str:
    ratio = math.prod(info.shape) * info.bit_depth / 8 / info.size
    fidelity = "lossless (PSNR inf)" if info.lossless else f"PSNR {quality:.2f} dB"
    if info.max_error:
        fidelity += f", within {info.max_error}"
    elif info.max_sigma:
        fidelity += f", within {info.max_sigma:g} deviations"
    size = f"{info.size} bytes, {info.bpp:.3f} bpp, ratio {ratio:.2f}"
    return f"{size}, {fidelity}, {info.transform}, {seconds:.2f} s"


def _cost_warning(kept: KeptSource, data: bytes) -> tuple[str, ...]:
    if mscodec.info(data).lossless:
        return ()
    cost = len(zlib.compress(kept.share + kept.pixels))
    if cost < _NOTABLE_SHARE * len(data):
        return ()
    return ("the source's other bytes take over a tenth of the file; --strip leaves them out",)


def _lossy_warnings(call: Call, info: "mscodec.Info") -> Iterator[str]:
    facts = call.coding["metadata"] or {}
    if info.lossless:
        return
    if "nodata" in facts and not (info.max_error or info.max_sigma):
        yield f"samples of the nodata value {facts['nodata']} will not stay exact in a lossy file"
    if facts.get("photometric") == "palette":
        yield "the samples are indices into a palette, so a lossy file will show other colours"
