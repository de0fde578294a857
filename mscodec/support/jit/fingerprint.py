"""All that a kernel's machine code depends on. Paths and file times are left out, so a cache can move."""

import functools
import hashlib
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from . import imports, processor

_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE")


@functools.cache
def of_source(module: Path) -> str:
    """A module and the compiler. Any module that it imports may give its kernels code or constants."""
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    settings = [getattr(numba.config, name) for name in _SETTINGS]
    digest = hashlib.sha256(repr((versions, settings)).encode())
    for file in sorted(imports.reached_from(module)):
        digest.update(imports.source(file))
    return digest.hexdigest()[:16]


def of_call(dispatcher: Any, arguments: tuple[Any, ...]) -> bytes:
    """Which function of the module, for which types, on which processor."""
    from numba.core.serialize import dumps  # private, so its absence must not stop this module's import

    function = dispatcher.py_func
    target = processor.description(dispatcher.targetctx)
    facts = (function.__qualname__, function.__code__.co_firstlineno, *map(_describe, arguments), target)
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return hashlib.sha256(repr(facts).encode() + dumps(enclosed)).digest()


def _describe(kind: Any) -> Any:
    """numba's name for a named tuple leaves out its fields, which the caller's module may define."""
    if isinstance(kind, numba.types.BaseTuple):
        return str(kind), getattr(kind, "fields", ()), [_describe(member) for member in kind]
    return str(kind)
