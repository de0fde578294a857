"""The libraries on this machine that deflate through zlib's interface.

Classic zlib and zlib-ng write different bytes for the same data, and Python's `zlib` may be either.
"""

import zlib
from collections.abc import Callable
from typing import NamedTuple, Protocol

import imagecodecs
from zlib_ng import zlib_ng

from . import linked_zlib

_CLASSIC, _NG = "zlib", "zlib-ng"
_AS_PYTHONS = _NG + " {} as Python calls it"
_USUAL_SETTINGS = (zlib.DEFLATED, zlib.MAX_WBITS, zlib.DEF_MEM_LEVEL, zlib.Z_DEFAULT_STRATEGY)


class Compressor(Protocol):
    def compress(self, data: bytes, /) -> bytes: ...
    def flush(self, mode: int = zlib.Z_FINISH, /) -> bytes: ...


class Deflater(NamedTuple):
    name: str  # deflaters with the same name write the same bytes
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
    """Names the library behind Python's `zlib`.

    Only zlib-ng gets a release number, because its output changes between releases and that of classic zlib
    does not.
    """
    if zlib.__name__ == zlib_ng.__name__:
        return PACKAGED_NG.name
    if release := getattr(zlib, "ZLIBNG_VERSION", None):
        return _AS_PYTHONS.format(release)
    return f"the system's {_NG}" if _NG in zlib.ZLIB_RUNTIME_VERSION else _CLASSIC


PACKAGED_NG = Deflater(f"{_NG} {zlib_ng.ZLIBNG_VERSION}", zlib_ng.compressobj)
PYTHONS = Deflater(_name_of_pythons(), zlib.compressobj)


def at_hand() -> tuple[Deflater, ...]:
    """Lists the deflaters on this machine, starting with Python's own."""
    others = [PACKAGED_NG]
    if _NG not in imagecodecs.zlib_version():
        others.append(Deflater(_CLASSIC, _classic_compressor))
    if linked_zlib.ng():
        others.append(Deflater(_AS_PYTHONS.format(zlib_ng.ZLIBNG_VERSION), _ng_as_pythons))
    return (PYTHONS, *(other for other in others if other.name != PYTHONS.name))


def ng_as_image_writer(settings: tuple[int, int, int, int, int], buffer_bytes: int) -> Compressor:
    """Calls zlib-ng as image writers do.

    If its C functions cannot be reached, its Python interface is the closest match.
    """
    library = linked_zlib.ng()
    return (
        linked_zlib.AsImageWriter(library, settings, buffer_bytes)
        if library
        else PACKAGED_NG.start(*settings)
    )


def _ng_as_pythons(*settings: int) -> Compressor:
    library = linked_zlib.ng()
    assert library
    return linked_zlib.AsPython(library, *settings)


def _classic_compressor(level: int, method: int, window: int, memory: int, strategy: int) -> Compressor:
    settings = (method, window, memory, strategy)
    if library := linked_zlib.classic():
        return linked_zlib.AsPython(library, level, *settings)
    # imagecodecs offers only the usual settings. With others, Python's library at least gives a valid stream.
    return _WholeCompressor(level) if settings == _USUAL_SETTINGS else PYTHONS.start(level, *settings)


class _WholeCompressor:
    """imagecodecs itself offers only a level, and takes the data in one piece. It cannot flush."""

    def __init__(self, level: int) -> None:
        self._level, self._data = level, bytearray()

    def compress(self, data: bytes, /) -> bytes:
        self._data += data
        return b""

    def flush(self, mode: int = zlib.Z_FINISH, /) -> bytes:
        return bytes(imagecodecs.zlib_encode(self._data, self._level)) if mode == zlib.Z_FINISH else b""
