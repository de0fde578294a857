"""Codes one frame of a source into one file. An `Encoder` can be sent to another machine."""

import contextlib
import hashlib
import json
import math
import os
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mscodec

from ..base import Array
from ..errors import BudgetError, InputError, MscodecError, explain
from ..fileformat.source import SETTINGS_BYTES, KeptSource
from ..io.atomic import ExistsError, write_atomically
from ..io.files import reading, scan
from ..io.image import Image, without_copied_channels
from ..io.source import Part, ReadOptions, Source
from ..msfa.pattern import MSFA, from_corner
from . import checking, keeping, naming
from .keeping import Piece, UnrestorableError
from .running import Outcome

# What `--strip` leaves of the metadata that a source gave: the meaning of the pixels, and nothing private.
_PLAIN_FACTS = ("wavelengths", "photometric", "palette", "nodata")
_NOTABLE_SHARE = 0.1  # of a lossy file


class Task(NamedTuple):
    source: Path
    target: Path
    page: int | None = None
    name: str | None = None  # in a batch, the source's path below the batch's folder
    piece: Piece | None = None  # a stack is divided beforehand; any other source by the task itself
    extras: tuple[Path, ...] = ()  # further files to keep with it

    @property
    def origin(self) -> str:
        return f"{self.name or self.source}" + ("" if self.page is None else f", page {self.page}")


class Call(NamedTuple):
    """What to call `encode` with, and any notes for the user."""

    array: Array
    msfa: MSFA | None
    coding: dict[str, Any]
    notes: tuple[str, ...]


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
        if self.strip:
            return map(Piece, source.frames)
        try:
            return keeping.pieces(source, folder, self._settings())
        except UnrestorableError as error:
            note = self._go_without(error)
            return (Piece(frame, note=note) for frame in source.frames)

    def as_coded(self, array: Array) -> Array:
        return without_copied_channels(array) if self.msfa else array

    def call_for(self, image: Image, origin: str | None = None) -> Call:
        array, msfa, notes = self.as_coded(image.array), self.msfa, image.notes
        if msfa:
            msfa = from_corner(msfa, image.origin)
        elif self.detect and image.msfa:
            msfa = image.msfa
            notes += (f"the file states a {_size(msfa)} filter pattern",)
        elif self.detect and array.ndim == 2:
            msfa = mscodec.detect_msfa(array)
            notes += (f"detected a {_size(msfa)} filter pattern" if msfa else "detected no filter pattern",)
        metadata = {
            key: value for key, value in image.metadata.items() if key in _PLAIN_FACTS or not self.strip
        }
        metadata |= {"source": origin} if origin else {}
        coding = self.coding | {"metadata": metadata | self.coding.get("metadata", {}) or None}
        depth = image.bit_depth or 0
        is_open = "bit_depth" not in coding and not (msfa and msfa.bit_depth)
        if is_open and 1 <= depth <= 16 and 0 <= array.min() <= array.max() < 2**depth:
            coding["bit_depth"] = depth
        return Call(array, msfa, coding, notes)

    def _whole_source(self, task: Task) -> tuple[Piece, str]:
        with _coding():
            source = scan(task.source, self.reading)
            source = replace(source, parts=(*source.parts, *map(Part, task.extras)))
            return next(self.pieces(source, task.source.parent)), source.fault

    def _code_unless_done(self, task: Task, piece: Piece, threads: int | None) -> Outcome:
        if task.name and os.path.lexists(task.target) and not self.force:
            return self._confirm_earlier(task, piece, threads)
        with _coding():
            call = self._read(task, piece)
            start = time.perf_counter()
            data, notes = self._encode_with_source(task, piece, call, threads)
        seconds, info = time.perf_counter() - start, mscodec.info(data)
        quality = math.inf
        if self.verify or not (task.name or info.lossless):
            quality = checking.check_pixels(call.array, data, self.coding, threads)
        if self.verify:
            notes += self._check_restoring(task, piece, call, data)
        try:
            write_atomically(task.target, data, self.force)
        except ExistsError:
            if not task.name:
                raise
            # A worker that was given up for lost may have finished the same task meanwhile.
            return self._confirm_earlier(task, piece, threads)
        message = _summary(info, quality, seconds) + (", verified" if self.verify else "")
        notes = (*call.notes, *notes, *_lossy_warnings(call, info))
        return Outcome(task.origin, "done", message, notes, call.array.nbytes, len(data))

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
            if self.strip:
                raise
            # The metadata repeats some of those bytes.
            data = self._encode(task, replace(self, strip=True)._read(task, piece), None, threads)
        return data, (note,) if note else ()

    def _encode(self, task: Task, call: Call, kept: KeptSource | None, threads: int | None) -> bytes:
        from ..arguments.job import Job
        from ..choosing import auto

        container = naming.container_for(task.target)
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

    def _check_restoring(self, task: Task, piece: Piece, call: Call, data: bytes) -> tuple[str, ...]:
        if task.piece or not mscodec.info(data).source:  # a stack is checked when all its frames are there
            return ()
        return checking.check_source(task.source, self.reading, lambda _: data, lambda _: call.array)

    def _confirm_earlier(self, task: Task, piece: Piece, threads: int | None) -> Outcome:
        """An existing file counts as done only if it is whole, and of this source with these settings."""
        try:
            with reading(task.target):
                data = task.target.read_bytes()
            earlier = checking.whole_and_ours(data)
            notes: tuple[str, ...] = ()
            if earlier:
                checking.check_identity(earlier, piece.kept, data, self.coding)
            else:
                call = self._read(task, piece)
                fresh = self._encode_with_source(task, Piece(piece.frame), call, threads)[0]
                checking.check_likeness(data, fresh, call.array, self.coding, threads)
                if not self.strip:
                    notes = (
                        "the file that was there holds the pixels alone, so the source cannot be restored",
                    )
            if earlier and self.verify:
                call = self._read(task, piece)
                checking.check_pixels(call.array, data, self.coding, threads)
                notes += self._check_restoring(task, piece, call, data)
        except MscodecError as error:
            raise naming.occupied(task.target, error) from None
        return Outcome(task.origin, "skipped", notes=notes)

    def _settings(self) -> bytes:
        """A digest of the options that shape a file. Those not given play no part, so that more can come."""
        given = {**self.coding, **vars(self.reading), "msfa": self.msfa and self.msfa.to_dict()}
        given |= {"detect": self.detect}
        if self.msfa and "max_sigma" not in self.coding:  # so that measuring the noise later changes nothing
            given["msfa"] = self.msfa.replace(noise=None).to_dict()
        given = {name: value for name, value in given.items() if name in self.coding or value}
        text = json.dumps(given, sort_keys=True, default=lambda value: np.asarray(value).tolist())
        return hashlib.sha256(text.encode()).digest()[:SETTINGS_BYTES]


class _Uncodable(Exception):
    """The fault is the source's, not the archive's."""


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
    if mscodec.info(data).lossless or len(zlib.compress(kept.share + kept.pixels)) < _NOTABLE_SHARE * len(
        data
    ):
        return ()
    return ("the source's other bytes take over a tenth of the file; --strip leaves them out",)


def _lossy_warnings(call: Call, info: "mscodec.Info") -> Iterator[str]:
    facts = call.coding["metadata"] or {}
    if info.lossless:
        return
    if "nodata" in facts and not (info.max_error or info.max_sigma):
        yield f"samples of the nodata value {facts['nodata']} will not stay exact in a lossy file"
    if facts.get("photometric") == "palette":
        yield "the samples are places in a palette, so a lossy file will show other colours"
