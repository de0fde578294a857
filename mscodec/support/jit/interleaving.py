"""Vector loads and stores for several streams whose items take turns, like the filters along a row."""

from typing import Any

from numba import types

from .vectors import _address, _converted, _indices, _typed, _VectorType

LANES = 16


@_typed
def load_in_turns(_: Any, array: Any, index: Any, streams: Any) -> Any:
    """A vector for each item of the tuple `streams`: lane i of vector k is `array[index + i * count + k]`."""
    count = len(streams)
    whole, result = (
        _VectorType(array.dtype, LANES * count),
        types.UniTuple(_VectorType(array.dtype, LANES), count),
    )

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, array, arguments, whole)
        items = builder.load(address, typ=context.get_value_type(whole), align=1)
        parts = [
            builder.shuffle_vector(items, items, _indices(range(k, whole.count, count))) for k in range(count)
        ]
        return context.make_tuple(builder, result, parts)

    return result(array, types.int64, streams), build


@_typed
def store_in_turns(_: Any, array: Any, index: Any, source: Any, starts: Any) -> Any:
    """The reverse, from a vector at each of `starts` in the array `source`."""
    count = len(starts)
    given, part = _VectorType(source.dtype, LANES), _VectorType(array.dtype, LANES)

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        items = context.get_value_type(_VectorType(array.dtype, LANES * count))(None)
        places = range(LANES * count)
        for k in range(count):
            address = _address(
                context, builder, source, (arguments[2], builder.extract_value(arguments[3], k)), given
            )
            lanes = _converted(
                context,
                builder,
                builder.load(address, typ=context.get_value_type(given), align=1),
                given,
                part,
            )
            spread = builder.shuffle_vector(lanes, lanes, _indices([at // count for at in places]))
            order = [at + len(places) if at % count == k else at for at in places]
            items = builder.shuffle_vector(items, spread, _indices(order))
        builder.store(
            items,
            _address(context, builder, array, arguments, _VectorType(array.dtype, len(places))),
            align=1,
        )

    return types.void(array, types.int64, source, starts), build
