"""Machine operations that Python has no words for, as portable LLVM IR."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from . import processor

_BYTE, _INT, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)
_NEVER_ZERO = ir.Constant(ir.IntType(1), 1)


def _operation(signature: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Makes a kernel-callable function of one that builds IR from (builder, *arguments)."""

    def declare(build: Callable[..., Any]) -> Callable[..., Any]:
        typed = signature, lambda context, builder, _, arguments: build(builder, *arguments)
        typers = {1: lambda _, a: typed, 2: lambda _, a, b: typed, 3: lambda _, a, b, c: typed}
        return intrinsic(typers[len(signature.args)])

    return declare


@_operation(types.int64(types.int64))
def leading_zeros(builder: Any, word: Any) -> Any:
    """The zero bits above the highest one bit of a 64-bit word, which must not be zero."""
    return builder.ctlz(word, _NEVER_ZERO)


@_operation(types.int64(types.int64))
def trailing_zeros(builder: Any, word: Any) -> Any:
    """The position of the lowest one bit of a word, which must not be zero."""
    return builder.cttz(word, _NEVER_ZERO)


@_operation(types.int64(types.int64))
def count_ones(builder: Any, word: Any) -> Any:
    return builder.ctpop(word)


@_operation(types.boolean(types.int64, types.int64))
def below(builder: Any, left: Any, right: Any) -> Any:
    """`left < right`, reading both as unsigned."""
    return builder.icmp_unsigned("<", left, right)


@_operation(types.int64(types.boolean, types.int64, types.int64))
def select(builder: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """`if_true if condition else if_false` without a jump, for conditions no processor can predict."""
    chosen = builder.select(condition, if_true, if_false)
    chosen.set_metadata("unpredictable", builder.module.add_metadata([]))
    return chosen


@_operation(types.uint8(types.boolean, types.uint8, types.uint8))
def pick(builder: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    """`select` for bytes. Both are computed first and stay bytes, so a loop of these fills a vector."""
    return builder.select(condition, if_true, if_false)


@_operation(types.uint8(types.uint8, types.uint8))
def plus(builder: Any, left: Any, right: Any) -> Any:
    """`+` for bytes, modulo 256."""
    return builder.add(left, right)


@_operation(types.uint8(types.uint8, types.uint8))
def least(builder: Any, left: Any, right: Any) -> Any:
    """`min` for bytes."""
    return builder.select(builder.icmp_unsigned("<", left, right), left, right)


@_operation(types.uint8(types.uint8, types.uint8))
def most(builder: Any, left: Any, right: Any) -> Any:
    """`max` for bytes."""
    return builder.select(builder.icmp_unsigned("<", left, right), right, left)


@_operation(types.int32(types.float32))
def float_bits(builder: Any, value: Any) -> Any:
    """A float32's bit pattern, which for positive values is a piecewise linear logarithm."""
    return builder.bitcast(value, _INT)


@_operation(types.float32(types.int32))
def bits_float(builder: Any, bits: Any) -> Any:
    """The float32 that has this bit pattern."""
    return builder.bitcast(bits, ir.FloatType())


def _as_bytes(builder: Any, word: Any) -> Any:
    """A word in the low half of a 16-byte vector, the size that byte instructions work on."""
    pair = builder.insert_element(ir.Constant(ir.VectorType(_WORD, 2), None), word, _INT(0))
    return builder.bitcast(pair, ir.VectorType(_BYTE, 16))


@_operation(types.int64(types.int64))
def top_bits(builder: Any, word: Any) -> Any:
    """An 8-bit mask of the top bit of each byte of a word."""
    lanes = _as_bytes(builder, word)
    negative = builder.icmp_signed("<", lanes, ir.Constant(lanes.type, None))
    return builder.zext(builder.bitcast(negative, ir.IntType(16)), _WORD)


@intrinsic  # type: ignore[untyped-decorator]
def shuffle_bytes(_: Any, word: Any, order: Any) -> Any:
    """Byte k of the result is byte `order[k]` of `word`: one instruction on x86, eight moves elsewhere."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        source, picks = (_as_bytes(builder, argument) for argument in arguments)
        if processor.has(context, "+ssse3"):
            shape = ir.FunctionType(source.type, [source.type] * 2)
            shuffle = cgutils.get_or_insert_function(builder.module, shape, "llvm.x86.ssse3.pshuf.b.128")
            result = builder.call(shuffle, [source, picks])
        else:
            result = source
            for lane in map(_INT, range(8)):
                picked = builder.extract_element(source, builder.extract_element(picks, lane))
                result = builder.insert_element(result, picked, lane)
        return builder.extract_element(builder.bitcast(result, ir.VectorType(_WORD, 2)), _INT(0))

    return types.int64(types.int64, types.int64), build


def _word_address(context: Any, builder: Any, array_type: Any, array: Any, index: Any) -> Any:
    parts = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        end = builder.add(index, _WORD(64 // array_type.dtype.bitwidth - 1))
        cgutils.do_boundscheck(context, builder, end, parts.nitems)
    return builder.bitcast(builder.gep(parts.data, [index]), _WORD.as_pointer())


@intrinsic  # type: ignore[untyped-decorator]
def load_word(_: Any, array: Any, index: Any) -> Any:
    """The eight bytes of an array that start at an index, as one little-endian word."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_word_address(context, builder, array, *arguments), typ=_WORD, align=1)

    return types.int64(array, types.int64), build


@intrinsic  # type: ignore[untyped-decorator]
def store_word(_: Any, array: Any, index: Any, word: Any) -> Any:
    """The reverse of `load_word`."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        builder.store(arguments[2], _word_address(context, builder, array, *arguments[:2]), align=1)

    return types.void(array, types.int64, types.int64), build
