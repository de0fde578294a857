"""A pickle names the module of each class in it. These paths of earlier releases lead to today's."""

import importlib
import sys
from types import ModuleType
from typing import Any

_MOVED = {
    "mscodec.fileformat": "mscodec.codec.fileformat",
    "mscodec.fileformat.info": "mscodec.codec.fileformat.info",
    "mscodec.fileformat.source": "mscodec.codec.fileformat.source",
    "mscodec.msfa": "mscodec.camera.msfa",
    "mscodec.msfa.pattern": "mscodec.camera.msfa.pattern",
    "mscodec.noise": "mscodec.camera.noise",
    "mscodec.noise.model": "mscodec.camera.noise.model",
}


class _Signpost(ModuleType):
    def __getattr__(self, name: str) -> Any:
        if name.startswith("__"):  # tools ask every module for `__file__` and the like
            raise AttributeError(name)
        return getattr(importlib.import_module(_MOVED[self.__name__]), name)


def keep_old_paths() -> None:
    for old in _MOVED:
        sys.modules[old] = _Signpost(old)
