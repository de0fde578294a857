"""Short vectors as values in a kernel, for loops that the compiler would not vectorise by itself.

They are portable LLVM vectors: a processor with narrower registers takes several instructions for one.
Operators work lane by lane and keep the lanes' type, unlike numba's scalars, which widen. A scalar
operand is repeated in all lanes. A comparison gives a *mask*, a vector of booleans.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

Vector: TypeAlias = Any
_INT = ir.IntType(32)


class _VectorType(types.Type):  # type: ignore[misc]
    def __init__(self, lane: Any, count: int) -> None:
        self.lane, self.count = lane, count
        super().__init__(f"Vector({count} x {lane})")


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _VectorType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.lane).get_value_type(), kind.count))


def _typed(typer: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel-callable function, from one that returns a signature and a builder for argument types."""
    return intrinsic(prefer_literal=True)(typer)


def _indices(order: Sequence[int]) -> Any:
    return ir.Constant(ir.VectorType(_INT, len(order)), list(order))


def _as_vector(context: Any, builder: Any, value: Any, given: Any, wanted: _VectorType) -> Any:
    if isinstance(given, _VectorType):
        return value
    empty = ir.Constant(context.get_value_type(wanted), None)
    first = builder.insert_element(empty, context.cast(builder, value, given, wanted.lane), _INT(0))
    return builder.shuffle_vector(first, empty, _indices([0] * wanted.count))


def _common(*operands: Any) -> Any:
    """The type of the vectors among the operands, if they agree and the rest are numbers."""
    kinds = {kind for kind in operands if not isinstance(kind, types.Number | types.Boolean)}
    return kind if len(kinds) == 1 and isinstance(kind := kinds.pop(), _VectorType) else None


def _compare(builder: Any, symbol: str, lane: Any, left: Any, right: Any) -> Any:
    if isinstance(lane, types.Float):
        return builder.fcmp_ordered(symbol, left, right)
    return (builder.icmp_signed if getattr(lane, "signed", False) else builder.icmp_unsigned)(
        symbol, left, right
    )


def _define(function: Any, build: Callable[..., Any], is_comparison: bool = False) -> None:
    """Gives a function of two operands its meaning for vectors."""

    def typer(left: Any, right: Any) -> Any:
        kind = _common(left, right)
        return _VectorType(types.boolean, kind.count) if kind and is_comparison else kind

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, pairs = _common(*signature.args), zip(arguments, signature.args, strict=True)
        return build(builder, kind.lane, *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    type_callable(function)(lambda context: typer)
    for other in (_VectorType, types.Number, types.Boolean):
        lower_builtin(function, _VectorType, other)(lower)
        if other is not _VectorType:
            lower_builtin(function, other, _VectorType)(lower)


def _instruction(signed: str, unsigned: str, real: str) -> Callable[..., Any]:
    def build(builder: Any, lane: Any, left: Any, right: Any) -> Any:
        whole = signed if getattr(lane, "signed", False) else unsigned
        return getattr(builder, real if isinstance(lane, types.Float) else whole)(left, right)

    return build


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, lane, left, right: _compare(builder, symbol, lane, left, right)


def _extreme(symbol: str) -> Callable[..., Any]:
    return lambda builder, lane, a, b: builder.select(_compare(builder, symbol, lane, a, b), a, b)


def minimum(left: Vector, right: Vector) -> Vector:
    raise NotImplementedError("only kernels can call this")


def maximum(left: Vector, right: Vector) -> Vector:
    raise NotImplementedError("only kernels can call this")


# A shift by the lane's width or more is undefined.
for _name, _instructions in {
    "add": ("add", "add", "fadd"), "sub": ("sub", "sub", "fsub"), "mul": ("mul", "mul", "fmul"),
    "truediv": ("", "", "fdiv"),
    "and": ("and_", "and_", ""), "or": ("or_", "or_", ""), "xor": ("xor", "xor", ""),
    "lshift": ("shl", "shl", ""), "rshift": ("ashr", "lshr", ""),
}.items():  # fmt: skip
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _define(getattr(operator, _form), _instruction(*_instructions))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
    _define(getattr(operator, _name), _comparison(_symbol), is_comparison=True)
_define(minimum, _extreme("<"))
_define(maximum, _extreme(">"))


def _address(context: Any, builder: Any, array_type: Any, arguments: Any, kind: _VectorType) -> Any:
    array, index = arguments[:2]
    parts = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for end in (index, builder.add(index, index.type(kind.count - 1))):
            cgutils.do_boundscheck(context, builder, end, parts.nitems)
    return builder.bitcast(builder.gep(parts.data, [index]), context.get_value_type(kind).as_pointer())


@_typed
def load(_: Any, array: Any, index: Any, count: Any) -> Any:
    """`count` items of a contiguous array, from a flat index on. `count` is a constant."""
    kind = _VectorType(array.dtype, count.literal_value)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments, kind)
        return builder.load(address, typ=context.get_value_type(kind), align=1)

    return kind(array, types.int64, count), build


@_typed
def store(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """The reverse of `load`. The lanes are converted to the array's type."""
    kind = _VectorType(array.dtype, vector.count)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        value = _converted(context, builder, arguments[2], vector, kind)
        builder.store(value, _address(context, builder, array, arguments, kind), align=1)

    return types.void(array, types.int64, vector), build


@_typed
def splat(_: Any, value: Any, count: Any) -> Any:
    """A scalar, such as `i32(0)`, in all of `count` lanes."""
    kind = _VectorType(types.unliteral(value), count.literal_value)
    return kind(value, count), lambda context, builder, _, given: _as_vector(
        context, builder, given[0], value, kind
    )


@_typed
def where(_: Any, mask: Any, if_true: Any, if_false: Any) -> Any:
    """At least one of the two must be a vector."""
    kind = _common(if_true, if_false)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pairs = zip(arguments[1:], (if_true, if_false), strict=True)
        return builder.select(arguments[0], *(_as_vector(context, builder, *pair, kind) for pair in pairs))

    return kind(mask, if_true, if_false), build


@_typed
def magnitude(_: Any, vector: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        value, zero = arguments[0], ir.Constant(arguments[0].type, None)
        negated = _instruction("sub", "sub", "fsub")(builder, vector.lane, zero, value)
        return _extreme(">")(builder, vector.lane, value, negated)

    return vector(vector), build


@_typed
def root(_: Any, vector: Any) -> Any:
    """The square root of float32 lanes."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = ir.FunctionType(arguments[0].type, [arguments[0].type])
        name = f"llvm.sqrt.v{vector.count}f32"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)

    return vector(vector), build


def _converted(context: Any, builder: Any, value: Any, given: _VectorType, wanted: _VectorType) -> Any:
    target = context.get_value_type(wanted)
    from_real, to_real = (isinstance(kind.lane, types.Float) for kind in (given, wanted))
    signed = getattr(given.lane, "signed", False)
    if value.type == target:
        return value
    if from_real:  # by way of int32: LLVM leaves open what 200.0 becomes as a signed byte
        whole = _VectorType(types.int32, given.count)
        return _converted(
            context, builder, builder.fptosi(value, context.get_value_type(whole)), whole, wanted
        )
    if to_real:
        return (builder.sitofp if signed else builder.uitofp)(value, target)
    if target.element.width < value.type.element.width:
        return builder.trunc(value, target)
    return (builder.sext if signed else builder.zext)(value, target)


@_typed
def convert(_: Any, vector: Any, dtype: Any) -> Any:
    """Each lane as a type such as `np.int16`, or an array's `dtype`. Integers wrap; fractions are cut."""
    kind = _VectorType(dtype.dtype, vector.count)
    return kind(vector, dtype), lambda context, builder, _, given: _converted(
        context, builder, given[0], vector, kind
    )


@_typed
def reinterpret(_: Any, vector: Any, dtype: Any) -> Any:
    """The same bits as lanes of another type, the lowest first."""
    kind = _VectorType(dtype.dtype, vector.count * vector.lane.bitwidth // dtype.dtype.bitwidth)
    return kind(vector, dtype), lambda context, builder, _, given: builder.bitcast(
        given[0], context.get_value_type(kind)
    )


@_typed
def lane(_: Any, vector: Any, index: Any) -> Any:
    return vector.lane(vector, types.int64), lambda _, builder, __, given: builder.extract_element(*given)


@_typed
def mask_bits(_: Any, mask: Any) -> Any:
    """A mask of up to 64 lanes as an integer, with the first lane in bit 0."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.zext(builder.bitcast(arguments[0], ir.IntType(mask.count)), ir.IntType(64))

    return types.int64(mask), build


def shuffler(order: Sequence[int]) -> Callable[[Vector, Vector], Vector]:
    """Makes a function of two vectors that picks their lanes in `order`; the second's follow the first's."""

    def shuffle(_: Any, first: Any, second: Any) -> Any:
        signature = _VectorType(first.lane, len(order))(first, second)
        return signature, lambda _, builder, __, given: builder.shuffle_vector(*given, _indices(order))

    return _typed(shuffle)
