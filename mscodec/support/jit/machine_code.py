"""A compiled kernel as bytes, and back. All of this is private to numba, so the caller expects any error."""

import pickle
from typing import Any


def dump(result: Any) -> bytes | None:
    """None if the code holds addresses that only this process can use."""
    from numba.core.serialize import dumps

    return None if result.library.has_dynamic_globals else bytes(dumps(result._reduce()))


def load(contents: bytes, context: Any) -> Any:
    """numba's own cache first loads the whole compiler, which takes longer than coding a frame."""
    from numba.core.compiler import CompileResult

    if b"NRT_" in contents:  # the code calls numba's runtime, which must be there before it is linked
        from numba.core.runtime import rtsys

        rtsys.initialize(context)
    return CompileResult._rebuild(context, *pickle.loads(contents))
