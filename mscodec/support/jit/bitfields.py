"""Vector operations for reading many fields of bit-streams at once."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from . import inline, processor
from .vectors import Vector, _address, _indices, _typed, _VectorType, shuffler

LANES = 16
NEARBY = 128  # bytes
_INT, _WORD = ir.IntType(32), ir.IntType(64)
_HALF = ir.VectorType(ir.IntType(8), NEARBY // 2)


def _load_each(context: Any, builder: Any, array: Any, arguments: Any, item: Any) -> Any:
    """Plain loads: any processor has them, and they measured as fast as the gather of AVX-512."""
    parts = context.make_array(array)(context, builder, arguments[0])
    items = ir.VectorType(item, LANES)(None)
    for lane in map(_INT, range(LANES)):
        index = builder.zext(builder.extract_element(arguments[1], lane), _WORD)
        if context.enable_boundscheck:
            last = builder.add(index, _WORD(item.width // array.dtype.bitwidth - 1))
            cgutils.do_boundscheck(context, builder, last, parts.nitems)
        address = builder.bitcast(builder.gep(parts.data, [index]), item.as_pointer())
        items = builder.insert_element(items, builder.load(address, typ=item, align=1), lane)
    return items


@_typed
def gather(_: Any, array: Any, indices: Any) -> Any:
    """For each of `LANES` lanes, the four bytes of an array that start at its index, as a uint32."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return _load_each(context, builder, array, arguments, _INT)

    return _VectorType(types.uint32, LANES)(array, indices), build


@_typed
def gather_nearby(_: Any, array: Any, start: Any, offsets: Any) -> Any:
    """Likewise eight bytes of a byte array, at `start + offsets`. All lie within `NEARBY` of `start`.

    So where bytes can be permuted freely, two loads fetch them all.
    """

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, start, offsets = arguments
        if not processor.has(context, "+avx512vbmi"):
            first = builder.insert_element(offsets, builder.trunc(start, _INT), _INT(0))
            indices = builder.add(offsets, builder.shuffle_vector(first, first, _indices([0] * LANES)))
            return _load_each(context, builder, array, (source, indices), _WORD)
        half = _VectorType(types.uint8, NEARBY // 2)
        low, high = (
            builder.load(_address(context, builder, array, (source, at), half), typ=_HALF, align=1)
            for at in (start, builder.add(start, _WORD(half.count)))
        )
        return _permute(builder, low, high, builder.bitcast(offsets, _HALF))

    return _VectorType(types.uint64, LANES)(array, types.int64, offsets), build


def _permute(builder: Any, low: Any, high: Any, offsets: Any) -> Any:
    shape = ir.FunctionType(_HALF, [_HALF] * 3)
    permute = cgutils.get_or_insert_function(builder.module, shape, "llvm.x86.avx512.vpermi2var.qi.512")
    places, halves = range(_HALF.count), []
    for first in (0, LANES // 2):  # each lane's offset eight times over, plus 0 to 7
        picks = builder.shuffle_vector(offsets, offsets, _indices([4 * (first + i // 8) for i in places]))
        halves.append(builder.call(permute, [low, builder.add(picks, _HALF([i % 8 for i in places])), high]))
    both = builder.shuffle_vector(*halves, _indices(range(NEARBY)))
    return builder.bitcast(both, ir.VectorType(_WORD, LANES))


in_turns = shuffler([side + lane for lane in range(LANES) for side in (0, LANES)])
_UP_1, _UP_2, _UP_4, _UP_8 = (shuffler(range(LANES - step, 2 * LANES - step)) for step in (1, 2, 4, 8))


@inline
def running_sum(vector: Vector) -> Vector:
    """Each of `LANES` lanes, plus all before it."""
    zero = vector ^ vector
    vector += _UP_1(zero, vector)
    vector += _UP_2(zero, vector)
    vector += _UP_4(zero, vector)
    return vector + _UP_8(zero, vector)
