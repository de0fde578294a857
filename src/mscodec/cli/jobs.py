"""The work on one file. Jobs are plain values, so that they can be sent to another machine."""

import math
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mscodec

from .._base import Array
from .._file import File
from ..codestream.boxes import CONTAINERS
from ..codestream.limits import UNLIMITED
from ..errors import InputError, MscodecError
from ..io import Image, read_image, write_image
from ..io.atomic import ExistsError, write_atomically
from ..io.files import reading
from ..io.image import without_copied_channels
from ..msfa.pattern import MSFA, for_frame, from_corner
from ..report import preview

CONTAINER_OF = {f".{name}": name for name in CONTAINERS} | {".j2c": "j2k", ".jpc": "j2k", ".jpf": "jpx"}


class Task(NamedTuple):
    source: Path
    target: Path
    page: int | None = None
    name: str | None = None  # in a batch, the source's path below the batch's folder

    @property
    def origin(self) -> str:
        return f"{self.name or self.source}" + ("" if self.page is None else f", page {self.page}")


class Outcome(NamedTuple):
    status: str  # "done", "skipped" or "failed"
    message: str = ""
    notes: tuple[str, ...] = ()
    read: int = 0  # bytes of pixels
    written: int = 0


def read_bytes(path: Path) -> bytes:
    with reading(path):
        return path.read_bytes()


def container_for(path: Path) -> str:
    if path.suffix.lower() not in CONTAINER_OF:
        raise InputError(f"{path}: the extension must be .jp2, .j2k or .jpx")
    return CONTAINER_OF[path.suffix.lower()]


@dataclass(frozen=True)
class Encoder:
    msfa: MSFA | None
    detect: bool
    source: dict[str, Any]  # `read_image`'s options
    coding: dict[str, Any]  # `encode`'s
    verify: bool = False
    force: bool = False

    def arguments(self, task: Task) -> tuple[Array, MSFA | None, dict[str, Any], tuple[str, ...]]:
        """What to call `encode` with, and any notes for the user."""
        image = read_image(task.source, page=task.page, **self.source)
        array, msfa, notes = image.array, self.msfa, image.notes
        if msfa:
            array, msfa = without_copied_channels(array), from_corner(msfa, image.origin)
        elif self.detect and array.ndim == 2:
            msfa = mscodec.detect_msfa(array)
            notes += (
                f"detected a {'x'.join(map(str, msfa.shape))} filter pattern"
                if msfa
                else "detected no filter pattern",
            )
        origin = {"source": task.origin} if task.name else {}
        coding = self.coding | {"metadata": image.metadata | origin | self.coding.get("metadata", {}) or None}
        stated = image.bit_depth and image.bit_depth <= 16 and not (msfa and msfa.bit_depth)
        if (
            stated
            and "bit_depth" not in coding
            and 0 <= array.min() <= array.max() < 2 ** (image.bit_depth or 0)
        ):
            coding["bit_depth"] = image.bit_depth
        return array, msfa, coding, notes

    def __call__(self, task: Task, threads: int | None) -> Outcome:
        if task.name and task.target.exists() and not self.force:
            return self._check_earlier(task, threads)
        array, msfa, coding, notes = self.arguments(task)
        start = time.perf_counter()
        data = mscodec.encode(array, msfa, container=container_for(task.target), threads=threads, **coding)
        seconds, info = time.perf_counter() - start, mscodec.info(data)
        measured = self.verify or not (task.name or info.lossless)
        quality = self._compare(array, data, threads) if measured else math.inf
        write_atomically(task.target, data, self.force)
        ratio = array.size * info.bit_depth / 8 / len(data)
        fidelity = "lossless (PSNR inf)" if info.lossless else f"PSNR {quality:.2f} dB"
        size = f"{len(data)} bytes, {info.bpp:.3f} bpp, ratio {ratio:.2f}"
        message = f"{size}, {fidelity}, {info.transform}, {seconds:.2f} s"
        return Outcome("done", message + ", verified" * self.verify, notes, array.nbytes, len(data))

    def _compare(self, array: Array, data: bytes, threads: int | None) -> float:
        """The PSNR; an error if the file does not keep its promise."""
        info, decoded = mscodec.info(data), mscodec.decode(data, threads=threads, limits=UNLIMITED)
        quality = mscodec.psnr(array, decoded, info.bit_depth) if decoded.shape == array.shape else -math.inf
        if quality < (math.inf if info.lossless else self.coding.get("psnr", 0)):
            raise MscodecError("verification failed: the file does not decode to its source")
        return quality

    def _check_earlier(self, task: Task, threads: int | None) -> Outcome:
        """An existing file is done only if it is whole, of this source, and lossless if that is asked."""
        try:
            data = read_bytes(task.target)
            File.open(data).stream(UNLIMITED)
            info = mscodec.info(data)
            metadata = info.metadata
            if not info.lossless and not self.coding.keys() & {"bpp", "ratio", "psnr"}:
                raise InputError("it is lossy")
            source = metadata.get("source") if isinstance(metadata, dict) else None
            if source not in (None, self.coding.get("metadata", {}).get("source", task.origin)):
                raise InputError(f"it was made from {source}")
            if self.verify:
                self._compare(self.arguments(task)[0], data, threads)
        except MscodecError as error:
            raise InputError(f"{task.target} exists, but {error}; use --force to replace it") from None
        return Outcome("skipped")


@dataclass(frozen=True)
class Decoder:
    request: dict[str, Any]  # `decode`'s options
    method: str | None  # of demosaicking
    msfa: MSFA | None  # in place of the file's
    picture: bool
    force: bool

    def __call__(self, task: Task, threads: int | None) -> Outcome:
        if task.name and task.target.exists() and not self.force:
            return Outcome("skipped")
        data = read_bytes(task.source)
        array, info = mscodec.decode(data, threads=threads, **self.request), mscodec.info(data)
        metadata = info.metadata if isinstance(info.metadata, dict) else {}
        msfa = self.msfa or info.msfa
        if self.method and (msfa is None or array.ndim != 2):
            raise InputError(
                "it is a cube already" if array.ndim == 3 else "it has no filter array; give one with --msfa"
            )
        if msfa and array.ndim == 2 and (self.method or self.picture):
            msfa = self._as_decoded(for_frame(msfa, info.shape), info.bit_depth)
            array = mscodec.demosaic(array, msfa, self.method or "brauers")
            metadata = metadata | {"wavelengths": msfa.band_wavelengths}
        if self.picture:
            listed = msfa.band_wavelengths if msfa else Image(array, metadata).wavelengths
            array, metadata = preview(array, listed), {}
        write_image(task.target, Image(array, metadata), overwrite=self.force)
        shape = " x ".join(map(str, array.shape))
        return Outcome("done", f"{shape} {np.dtype(array.dtype).name}", (), len(data), array.nbytes)

    def _as_decoded(self, msfa: MSFA, bit_depth: int) -> MSFA:
        top, left = (
            -(-edge >> self.request.get("reduce", 0)) for edge in self.request.get("region", (0, 0))[:2]
        )
        return from_corner(msfa, (top, left)).replace(area=None, bit_depth=min(bit_depth, 16))


def attempt(job: Encoder | Decoder, task: Task, threads: int | None) -> Outcome:
    """One file of a batch: whatever goes wrong with it, the rest go on."""
    try:
        return job(task, threads)
    except ExistsError as error:
        # A worker that was given up for lost may have finished the same task meanwhile.
        return Outcome("skipped") if error.path == task.target else Outcome("failed", str(error))
    except Exception as error:
        return Outcome("failed", str(error) if isinstance(error, MscodecError) else repr(error))
