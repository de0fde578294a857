"""Counting bits in each lane of a vector."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_FLAG = ir.IntType(1)


@intrinsic  # type: ignore[untyped-decorator]
def bit_lengths(_: Any, vector: Any) -> Any:
    """Python's `int.bit_length` for lanes that are not negative."""
    width = vector.lane.bitwidth

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = arguments[0].type
        shape, name = ir.FunctionType(kind, [kind, _FLAG]), f"llvm.ctlz.v{vector.count}i{width}"
        leading_zeros = cgutils.get_or_insert_function(builder.module, shape, name)
        zeros = builder.call(leading_zeros, [arguments[0], _FLAG(0)])
        return builder.sub(ir.Constant(kind, [width] * vector.count), zeros)

    return vector(vector), build
