"""The one compile policy: every numba option that the codec uses is set here.

Kernels check no bounds and allocate nothing. Python validates, allocates and passes them
contiguous arrays. Set NUMBA_BOUNDSCHECK=1 to have every index checked.

They reach a plane by its index: `for plane in planes` hides from numba that it is contiguous, and
the loops over it are then not vectorised.
"""

import contextlib
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import overload

from .cache import keep_compiled

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
# Counting references to every array argument slows the block decoder by half. The switch is
# private to numba, so it is used only where it exists.
with contextlib.suppress(ImportError):
    from numba.core.cpu import CPUTargetOptions

    if hasattr(CPUTargetOptions, "_nrt"):
        _OPTIONS["_nrt"] = False
_INNER = {**_OPTIONS, "no_cpython_wrapper": True}

# `array[u(i)]`: an unsigned index spares the test for Python's negative ones, worth 10 to 15%.
u = cast(Callable[[Any], int], np.uint64)
# numba widens all arithmetic to 64 bits. Narrowing each result again lets a vector hold more lanes.
i32 = cast(Callable[[Any], int], np.int32)
i64 = cast(Callable[[Any], int], np.int64)
u8 = cast(Callable[[Any], int], np.uint8)
f32 = cast(Callable[[Any], float], np.float32)


def kernel(function: Function) -> Function:
    """A loop that Python calls. It is compiled on first use and kept on disk."""
    return keep_compiled(numba.njit(**_OPTIONS)(function))


def _inner(function: Function, **options: Any) -> Function:
    dispatcher = numba.njit(**_INNER, **options)(function)
    # Left alone, numba compiles a function anew for every constant that is passed to it.
    if template := getattr(dispatcher, "get_call_template", None):
        dispatcher.get_call_template = lambda types, named: template(
            tuple(map(numba.types.unliteral, types)), named
        )
    return dispatcher


def routine(function: Function) -> Function:
    """A part of a kernel that stays a function of its own. Python cannot call it."""
    return _inner(function)


def summing(function: Function) -> Function:
    """A routine whose float sums may be regrouped and fused, without which they cannot be vectorised."""
    return _inner(function, fastmath={"reassoc", "contract", "nsz"})


def fused(function: Function) -> Function:
    """A routine that may fuse a float multiplication with an addition, but keeps their order."""
    return _inner(function, fastmath={"contract"})


def inline(function: Function) -> Function:
    """A routine that is merged into its callers, so that its values stay in registers."""
    return _inner(function, forceinline=True)


def by_sample_type(integer: Function, real: Function) -> Function:
    """One inline routine made of two: the dtype of the first argument, an array, picks which."""

    def chosen(*arguments: Any) -> Any:
        raise NotImplementedError("only kernels can call this")

    @overload(chosen, jit_options={"forceinline": True, **_INNER}, strict=False)  # type: ignore[untyped-decorator]
    def choose(*arguments: Any) -> Any:
        return integer if isinstance(arguments[0].dtype, numba.types.Integer) else real

    return cast(Function, chosen)
