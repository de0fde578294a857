"""Vector operations for reading many fields of a bit-stream at once."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from . import inline
from .vectors import Vector, _typed, _VectorType, shuffler

LANES = 16
_INT, _WORD = ir.IntType(32), ir.IntType(64)


@_typed
def gather_words(_: Any, array: Any, offsets: Any) -> Any:
    """For each lane, the eight bytes of an array that start at its offset, as a little-endian uint64."""
    kind = _VectorType(types.uint64, offsets.count)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = context.make_array(array)(context, builder, arguments[0])
        words = context.get_value_type(kind)(None)
        for lane in map(_INT, range(kind.count)):
            offset = builder.zext(builder.extract_element(arguments[1], lane), _WORD)
            if context.enable_boundscheck:
                cgutils.do_boundscheck(context, builder, builder.add(offset, _WORD(7)), parts.nitems)
            address = builder.bitcast(builder.gep(parts.data, [offset]), _WORD.as_pointer())
            words = builder.insert_element(words, builder.load(address, typ=_WORD, align=1), lane)
        return words

    return kind(array, offsets), build


_UP_1, _UP_2, _UP_4, _UP_8 = (shuffler(range(LANES - step, 2 * LANES - step)) for step in (1, 2, 4, 8))


@inline
def running_sum(vector: Vector) -> Vector:
    """Each of `LANES` lanes, plus all before it."""
    zero = vector ^ vector
    vector += _UP_1(zero, vector)
    vector += _UP_2(zero, vector)
    vector += _UP_4(zero, vector)
    return vector + _UP_8(zero, vector)
