"""mscodec: a JPEG 2000 codec for snapshot multispectral cameras.

`__init__.pyi` lists the public names. Each is imported on first use, so that reading a header does not
wait for numba.
"""

import importlib
import pkgutil
import re
from typing import Any

from .support.moved import keep_old_paths

__version__ = "1.0.0"

_LIST = (pkgutil.get_data(__name__, "__init__.pyi") or b"").decode()
_HOMES = {name: home for home, name in re.findall(r"^from (\S+) import (\w+)", _LIST, re.MULTILINE)}
__all__ = sorted(name for name, home in _HOMES.items() if home != ".")


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _HOMES[name] == ".":
        return importlib.import_module(f".{name}", __name__)
    globals()[name] = getattr(importlib.import_module(_HOMES[name], __name__), name)
    return globals()[name]


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


keep_old_paths()
