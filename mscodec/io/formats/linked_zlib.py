"""Calls the C libraries that imagecodecs and the package zlib-ng have loaded.

Their Python interfaces lack two things. They do not offer every setting of classic zlib, and they do not
let the caller size the output buffer. That size matters: at levels 5 and 6, zlib-ng forgets a match whenever
the buffer fills, and so writes other bytes.
"""

import ctypes
import functools
import importlib
import itertools
import zlib
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

_INPUT_BYTES = 1 << 30  # zlib counts bytes in 32 bits
# The output buffers, in KiB, that CPython's `zlib` fills in turn during one call.
_PYTHONS_BUFFERS = (
    32,
    64,
    256,
    *(1024 * size for size in (1, 4, 8, 16, 16, 32, 32, 32, 32, 64, 64, 128, 128, 256)),
)


class _Stream(ctypes.Structure):
    """zlib's `z_stream`. zlib-ng's structure starts with the same fields, and is not larger."""

    _fields_ = (
        ("next_in", ctypes.c_char_p), ("avail_in", ctypes.c_uint), ("total_in", ctypes.c_ulong),
        ("next_out", ctypes.c_void_p), ("avail_out", ctypes.c_uint), ("total_out", ctypes.c_ulong),
        ("pointers", ctypes.c_void_p * 5), ("data_type", ctypes.c_int), ("sums", ctypes.c_ulong * 2),
    )  # fmt: skip


class Library(NamedTuple):
    start: Callable[..., int]
    deflate: Callable[..., int]
    end: Callable[..., int]


@functools.cache
def classic() -> Library | None:
    """Finds classic zlib. Returns None if its functions are not exported, as on Windows."""
    try:
        found = ctypes.CDLL(importlib.import_module("imagecodecs._zlib").__file__)
        found.zlibVersion.restype = ctypes.c_char_p
        checks, start = (found.zlibVersion(), ctypes.sizeof(_Stream)), found.deflateInit2_
        return Library(lambda *arguments: start(*arguments, *checks), found.deflate, found.deflateEnd)
    except (ImportError, OSError, AttributeError):
        return None


@functools.cache
def ng() -> Library | None:
    """Finds zlib-ng. Returns None if its functions are not exported, as on Windows."""
    try:
        found = ctypes.CDLL(importlib.import_module("zlib_ng.zlib_ng").__file__)
        return Library(found.zng_deflateInit2, found.zng_deflate, found.zng_deflateEnd)
    except (OSError, AttributeError):
        return None


class _Compressor:
    def __init__(self, library: Library, *settings: int) -> None:
        """The settings are the arguments of `zlib.compressobj`."""
        self._library, self._stream = library, _Stream()
        self._address = ctypes.byref(self._stream)
        if library.start(self._address, *settings):
            raise zlib.error(f"the deflate library does not start with the settings {settings}")

    def __del__(self) -> None:
        self._library.end(self._address)

    def compress(self, data: bytes, /) -> bytes:
        starts = range(0, len(data), _INPUT_BYTES)
        return b"".join(
            b"".join(self._feed(bytes(data[at : at + _INPUT_BYTES]), zlib.Z_NO_FLUSH)) for at in starts
        )

    def flush(self, mode: int = zlib.Z_FINISH, /) -> bytes:
        return b"".join(self._feed(b"", mode))

    def _feed(self, data: bytes, mode: int) -> Iterator[bytes]:
        raise NotImplementedError

    def _step(self, mode: int, room: int) -> bytes:
        """One call of the library, which may write `room` bytes."""
        output = np.empty(room, np.uint8)
        self._stream.next_out, self._stream.avail_out = output.ctypes.data, room
        self._library.deflate(self._address, mode)
        return output[: room - self._stream.avail_out].tobytes()


class AsPython(_Compressor):
    """Deflates as Python does. Each call fills new buffers, until one of them has room left."""

    def _feed(self, data: bytes, mode: int) -> Iterator[bytes]:
        self._stream.next_in, self._stream.avail_in = data, len(data)
        for size in itertools.chain(_PYTHONS_BUFFERS, itertools.repeat(_PYTHONS_BUFFERS[-1])):
            yield self._step(mode, size * 1024)
            if self._stream.avail_out:
                return


class AsImageWriter(_Compressor):
    """Deflates as libpng, libtiff and Pillow do.

    They refill one buffer, and return as soon as the library has taken in a row.
    """

    def __init__(self, library: Library, settings: Sequence[int], buffer_bytes: int) -> None:
        super().__init__(library, *settings)
        self._buffer_bytes = buffer_bytes

    def _feed(self, data: bytes, mode: int) -> Iterator[bytes]:
        stream = self._stream
        stream.next_in, stream.avail_in = data, len(data)
        while True:
            yield self._step(mode, stream.avail_out or self._buffer_bytes)
            if not stream.avail_in and (mode == zlib.Z_NO_FLUSH or stream.avail_out):
                return
