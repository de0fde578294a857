"""All that a kernel's machine code depends on. Paths and file times are left out, so a cache can move."""

import functools
import hashlib
import re
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
from numba.core import serialize, sigutils

_IMPORT = re.compile(r"^from (\.+)([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_SETTINGS = ("BOUNDSCHECK", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE")


@functools.cache
def of_source(module: Path) -> str:
    """A module and the compiler. Any module that it imports may give its kernels code or constants."""
    versions = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)
    settings = [getattr(numba.config, name) for name in _SETTINGS]
    digest = hashlib.sha256(repr((versions, settings)).encode())
    for source in sorted(_with_imports(module)):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:16]


def of_call(dispatcher: Any, signature: Any) -> bytes:
    """Which function of the module, for which types, on which processor."""
    function = dispatcher.py_func
    arguments, _ = sigutils.normalize_signature(signature)
    processor = dispatcher.targetctx.codegen().magic_tuple()
    facts = (function.__qualname__, function.__code__.co_firstlineno, *map(_describe, arguments), processor)
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    return hashlib.sha256(repr(facts).encode() + serialize.dumps(enclosed)).digest()


def _describe(kind: Any) -> Any:
    """numba's name for a named tuple leaves out its fields, which the caller's module may define."""
    if isinstance(kind, numba.types.BaseTuple):
        return str(kind), getattr(kind, "fields", ()), [_describe(member) for member in kind]
    return str(kind)


def _with_imports(module: Path) -> set[Path]:
    found, pending = set(), [module]
    while pending:
        if (path := pending.pop()) not in found:
            found.add(path)
            pending += _imports(path)
    return found


@functools.cache
def _imports(module: Path) -> list[Path]:
    """The files of this package that a module imports. Such imports are always relative."""
    places = []
    for dots, dotted, names in _IMPORT.findall(module.read_text("utf-8")):
        base = module.parents[len(dots) - 1].joinpath(*dotted.split("."))
        places += [base, *(base / name for name in re.findall(r"\w+", names))]
    files = (file for place in places for file in (place.with_suffix(".py"), place / "__init__.py"))
    return [file for file in files if file.is_file()]
