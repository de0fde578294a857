"""Blosc2 arrays, as the XiLens recorder writes them.

The first axis counts the frames. Each value that the recorder logs is a list with an entry for each frame.
"""

import functools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mscodec.codestream.limits import UNLIMITED, Limits
from mscodec.errors import DamagedFileError
from mscodec.support import Array

from ..image import Image
from ..source import Frame, NoImageError, Part, ReadOptions, Source
from ..windows import utf8_paths
from . import arrays as common
from .arrays import Arrangement

_LONGEST_VALUE = 200  # characters of JSON that are still a small value
# With these layers, a file stands for an array that is elsewhere or is yet to be computed.
_INDIRECT = {"proxy-source", "LazyArray", "b2o"}


@utf8_paths()
def scan(path: Path, options: ReadOptions) -> Source:
    array = _open(path)
    is_array = hasattr(array, "schunk") and not _INDIRECT & set(array.schunk.meta)
    if not is_array:
        raise NoImageError("it holds plain bytes, or stands for an array that is elsewhere or computed")
    if not common.could_be_image(array.dtype, array.shape, options):
        raise NoImageError(f"it holds {array.shape} values of {array.dtype}, not real numbers on 2 or 3 axes")
    found = {"the array": common.arrange(array.dtype, array.shape, _meaning(array.shape, options))}
    name, _ = common.choose(found, lambda name: (array[index] for index in found[name].indices), path, None)
    arrangement = found[name]
    notes = common.assumption(name, arrangement, options)
    logged = _logged(array)
    frames = []
    for index in arrangement.indices:
        read = functools.partial(
            _read, path, arrangement, index, notes, _own(logged, index, arrangement.count)
        )
        frames.append(Frame(read, page=arrangement.page(index)))
    return Source((Part(path, "b2nd", functools.partial(_skeleton, path, arrangement)),), frames)


@utf8_paths()
def rebuild(
    skeleton: bytes, arrays: Iterator[Array], target: Path, limits: Limits, deflater: Any = None
) -> None:
    """Writes a chunk for each image. Blosc2 has its own compressors, so `deflater` is of no use."""
    blosc2 = common.library("blosc2")
    arrangement, fields, body = common.read_skeleton(skeleton, limits)
    fixed, variable = _layers_in(fields, body)
    count, shape = arrangement.count, arrangement.shape
    first = shape if count is None else (1, *shape)
    try:
        array = blosc2.zeros(
            first, arrangement.sample, chunks=first, urlpath=str(target), mode="w", meta=fixed
        )
        for number, image in enumerate(arrangement.stored(arrays)):
            if count is not None and number == array.shape[0]:  # the array grows only as images arrive
                array.resize((min(2 * number, count), *shape))
            array[... if count is None else number] = image
        for name, packed in variable.items():
            array.schunk.vlmeta.set_vlmeta(name, packed, typesize=1)
    except (RuntimeError, ValueError) as error:
        raise DamagedFileError(f"the stored Blosc2 array cannot be rebuilt: {error}") from None


@utf8_paths()
def holds(skeleton: bytes, arrays: Iterator[Array], path: Path, limits: Limits) -> bool:
    """Whether the file has these images and the skeleton's layers."""
    arrangement, _, _ = common.read_skeleton(skeleton, limits)
    is_alike = _description(skeleton) == _description(_skeleton(path, arrangement))
    return is_alike and arrangement.is_in(_open(path), arrays)


def _description(skeleton: bytes) -> tuple[Any, ...]:
    """Blosc2 packs the fixed layers anew, so their values are compared and not their bytes."""
    arrangement, fields, body = common.read_skeleton(skeleton, UNLIMITED)
    fixed, variable = _layers_in(fields, body)
    return arrangement.sample, arrangement.whole_shape, repr(fixed), variable  # nan is equal as text


def _open(path: Path) -> Any:
    """Avoids `blosc2.open`, which may follow a file's references to other files and to servers.

    Blosc2 opens the file again for each chunk, so all use of the array needs `utf8_paths`.
    """
    blosc2 = common.library("blosc2")
    return blosc2.blosc2_ext.open(str(path.absolute()), "r", 0, dparams=blosc2.DParams(nthreads=1))


def _meaning(shape: tuple[int, ...], options: ReadOptions) -> str:
    if len(shape) == 3 and options.pages == "bands":
        return "rcb" if shape[2] < min(shape[:2]) else "brc"
    return "rc" if len(shape) == 2 else "frcb"[: len(shape)]


def _variable_layers(array: Any) -> dict[str, bytes]:
    """Returns the layers still packed, since unpacking could create arbitrary objects."""
    layers = array.schunk.vlmeta
    return {name: layers.get_vlmeta(name) for name in layers}


def _logged(array: Any) -> dict[str, Any]:
    msgpack = common.library("msgpack")
    logged = {}
    for name, packed in _variable_layers(array).items():
        try:
            logged[name] = msgpack.unpackb(packed)
        except ValueError:
            continue  # the skeleton keeps it all the same
    return logged


def _own(logged: dict[str, Any], index: Any, count: int | None) -> dict[str, Any]:
    """Gathers one image's metadata.

    A list with an entry for each frame gives this frame's entry. Any other value is taken whole, if it is
    small.
    """
    own = {}
    for name, value in logged.items():
        if isinstance(value, list) and len(value) == count:
            value = value[index]
        if not isinstance(value, list | dict | str) or len(value) <= _LONGEST_VALUE:
            try:
                if len(json.dumps(value, allow_nan=False)) <= _LONGEST_VALUE:
                    own[name] = value
            except (TypeError, ValueError):
                continue
    return {"b2nd": own} if own else {}


@utf8_paths()
def _read(
    path: Path, arrangement: Arrangement, index: Any, notes: tuple[str, ...], metadata: dict[str, Any]
) -> Image:
    return arrangement.image(_open(path)[index], notes, metadata)


@utf8_paths()
def _skeleton(path: Path, arrangement: Arrangement) -> bytes:
    array, get = _open(path), common.library("blosc2").blosc2_ext.meta__getitem__
    fixed = {name: get(array.schunk, name) for name in array.schunk.meta if name != "b2nd"}
    variable = _variable_layers(array)
    return common.write_skeleton(
        arrangement,
        b"".join([*fixed.values(), *variable.values()]),
        meta={name: len(packed) for name, packed in fixed.items()},
        vlmeta={name: len(packed) for name, packed in variable.items()},
    )


def _layers_in(fields: dict[str, Any], body: bytes) -> tuple[dict[str, Any], dict[str, bytes]]:
    """The fixed layers, unpacked as blosc2 wants them, and the variable ones."""
    msgpack = common.library("msgpack")
    layers: dict[str, dict[str, bytes]] = {"meta": {}, "vlmeta": {}}
    start = 0
    try:
        for kind, named in layers.items():
            lengths = common.counts(list(fields[kind].values()), len(body))
            for name, length in zip(fields[kind], lengths, strict=True):
                named[name], start = body[start : start + length], start + length
        if start != len(body) or layers["meta"].keys() & {"b2nd", *_INDIRECT}:
            raise ValueError("its layers are not those of a plain array")
        fixed = {
            name: msgpack.unpackb(packed, strict_map_key=False) for name, packed in layers["meta"].items()
        }
    except (KeyError, AttributeError, TypeError, ValueError) as error:
        raise DamagedFileError(f"the stored Blosc2 metadata is damaged: {error}") from None
    return fixed, layers["vlmeta"]
