"""The libraries on this machine that deflate through zlib's interface.

Classic zlib and zlib-ng write different bytes for the same data, and Python's `zlib` may be either.
"""

import ctypes
import functools
import zlib
from collections.abc import Callable
from typing import NamedTuple, Protocol

import imagecodecs
from zlib_ng import zlib_ng

_CLASSIC, _NG = "zlib", "zlib-ng"
_OUTPUT_BYTES, _INPUT_BYTES = 1 << 16, 1 << 30  # zlib counts bytes in 32 bits
_USUAL_SETTINGS = (zlib.DEFLATED, zlib.MAX_WBITS, zlib.DEF_MEM_LEVEL, zlib.Z_DEFAULT_STRATEGY)


class Compressor(Protocol):
    def compress(self, data: bytes, /) -> bytes: ...
    def flush(self, mode: int = zlib.Z_FINISH, /) -> bytes: ...


class Deflater(NamedTuple):
    name: str  # two of one name write the same bytes
    start: Callable[[int, int, int, int, int], Compressor]  # takes the arguments of `zlib.compressobj`

    @property
    def is_classic(self) -> bool:
        return self.name == _CLASSIC

    def compressobj(
        self,
        level: int = zlib.Z_DEFAULT_COMPRESSION,
        method: int = zlib.DEFLATED,
        window: int = zlib.MAX_WBITS,
        memory: int = zlib.DEF_MEM_LEVEL,
        strategy: int = zlib.Z_DEFAULT_STRATEGY,
    ) -> Compressor:
        return self.start(level, method, window, memory, strategy)

    def compress(self, data: bytes, level: int = zlib.Z_DEFAULT_COMPRESSION) -> bytes:
        compressor = self.compressobj(level)
        return compressor.compress(data) + compressor.flush()


def _name_of_pythons() -> str:
    """Every release of classic zlib writes the same bytes, but those of zlib-ng differ among themselves."""
    if release := getattr(zlib, "ZLIBNG_VERSION", None):
        return f"{_NG} {release}"
    return f"the system's {_NG}" if _NG in zlib.ZLIB_RUNTIME_VERSION else _CLASSIC


PYTHONS = Deflater(_name_of_pythons(), zlib.compressobj)
PACKAGED_NG = Deflater(f"{_NG} {zlib_ng.ZLIBNG_VERSION}", zlib_ng.compressobj)


def at_hand() -> tuple[Deflater, ...]:
    """Python's own comes first."""
    others = [PACKAGED_NG]
    if _NG not in imagecodecs.zlib_version():
        others.append(Deflater(_CLASSIC, _classic_compressor))
    return (PYTHONS, *(other for other in others if other.name != PYTHONS.name))


def _classic_compressor(level: int, method: int, window: int, memory: int, strategy: int) -> Compressor:
    settings = (method, window, memory, strategy)
    if library := _linked_zlib():
        return _LinkedCompressor(library, level, *settings)
    # No library here can do better with other settings, and Python's at least keeps the data.
    return _WholeCompressor(level) if settings == _USUAL_SETTINGS else PYTHONS.start(level, *settings)


@functools.cache
def _linked_zlib() -> ctypes.CDLL | None:
    """The zlib that imagecodecs has loaded, unless it is built in and hidden, as on Windows."""
    try:
        from imagecodecs import _zlib  # type: ignore[attr-defined]

        library = ctypes.CDLL(_zlib.__file__)
        library.zlibVersion.restype = ctypes.c_char_p
    except (ImportError, OSError, AttributeError):
        return None
    return library if hasattr(library, "deflateInit2_") else None


class _WholeCompressor:
    """imagecodecs itself offers only a level, and takes the data in one piece. It cannot flush."""

    def __init__(self, level: int) -> None:
        self._level, self._data = level, bytearray()

    def compress(self, data: bytes, /) -> bytes:
        self._data += data
        return b""

    def flush(self, mode: int = zlib.Z_FINISH, /) -> bytes:
        return bytes(imagecodecs.zlib_encode(self._data, self._level)) if mode == zlib.Z_FINISH else b""


class _Stream(ctypes.Structure):
    """zlib's `z_stream`."""

    _fields_ = (
        ("next_in", ctypes.c_char_p), ("avail_in", ctypes.c_uint), ("total_in", ctypes.c_ulong),
        ("next_out", ctypes.c_void_p), ("avail_out", ctypes.c_uint), ("total_out", ctypes.c_ulong),
        ("pointers", ctypes.c_void_p * 5), ("data_type", ctypes.c_int), ("sums", ctypes.c_ulong * 2),
    )  # fmt: skip


class _LinkedCompressor:
    def __init__(self, library: ctypes.CDLL, *settings: int) -> None:
        self._library, self._stream = library, _Stream()
        self._address, self._output = ctypes.byref(self._stream), ctypes.create_string_buffer(_OUTPUT_BYTES)
        if library.deflateInit2_(self._address, *settings, library.zlibVersion(), ctypes.sizeof(_Stream)):
            raise zlib.error(f"zlib does not start with the settings {settings}")

    def __del__(self) -> None:
        self._library.deflateEnd(self._address)

    def compress(self, data: bytes, /) -> bytes:
        starts = range(0, len(data), _INPUT_BYTES)
        return b"".join(self._deflate(bytes(data[at : at + _INPUT_BYTES]), zlib.Z_NO_FLUSH) for at in starts)

    def flush(self, mode: int = zlib.Z_FINISH, /) -> bytes:
        return self._deflate(b"", mode)

    def _deflate(self, data: bytes, mode: int) -> bytes:
        stream, written = self._stream, bytearray()
        stream.next_in, stream.avail_in, stream.avail_out = data, len(data), 0
        while not stream.avail_out:  # zlib has no more to say once it leaves some room
            stream.next_out, stream.avail_out = ctypes.addressof(self._output), _OUTPUT_BYTES
            self._library.deflate(self._address, mode)
            written += ctypes.string_at(self._output, _OUTPUT_BYTES - stream.avail_out)
        return bytes(written)
