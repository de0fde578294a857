"""Each lane of a vector picks one of four numbers: one instruction on x86, and a few selections elsewhere."""

from typing import Any

from llvmlite import ir
from numba.core import cgutils

from . import processor
from .vectors import _indices, _typed

_PERMUTES = {
    "+avx512f": ("llvm.x86.avx512.vpermilvar.ps.512", 16),
    "+avx": ("llvm.x86.avx.vpermilvar.ps.256", 8),
}


@_typed
def one_of_four(_: Any, options: Any, choices: Any) -> Any:
    """Lane i is `options[choices[i]]`. Both are int32, and there are 16, 32 or 64 choices."""

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for feature, (name, width) in _PERMUTES.items():
            if processor.has(context, feature):
                return _permuted(builder, name, width, *arguments)
        return _selected(builder, *arguments)

    return choices(options, choices), build


def _permuted(builder: Any, name: str, width: int, options: Any, choices: Any) -> Any:
    floats, integers = ir.VectorType(ir.FloatType(), width), ir.VectorType(ir.IntType(32), width)
    permute = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(floats, [floats, integers]), name
    )
    repeated = builder.shuffle_vector(options, options, _indices([0, 1, 2, 3] * (width // 4)))
    parts = []
    for start in range(0, choices.type.count, width):
        own = builder.shuffle_vector(choices, choices, _indices(range(start, start + width)))
        parts.append(
            builder.bitcast(builder.call(permute, [builder.bitcast(repeated, floats), own]), integers)
        )
    while len(parts) > 1:
        both = _indices(range(2 * parts[0].type.count))
        parts = [builder.shuffle_vector(*pair, both) for pair in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]


def _selected(builder: Any, options: Any, choices: Any) -> Any:
    count = choices.type.count
    result, *others = (builder.shuffle_vector(options, options, _indices([k] * count)) for k in range(4))
    for k, other in enumerate(others, 1):
        result = builder.select(builder.icmp_signed("==", choices, choices.type([k] * count)), other, result)
    return result
