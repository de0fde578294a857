"""mscodec: a JPEG 2000 codec for snapshot multispectral cameras.

Names are imported on first use, so that reading a header does not wait for numba.
"""

import importlib
from typing import TYPE_CHECKING, Any

__version__ = "1.0.0"

if TYPE_CHECKING:
    from .base.metrics import psnr
    from .codec import decode, decode_components, encode
    from .codestream.limits import Limits
    from .demosaicking import demosaic
    from .errors import (
        BudgetError,
        DamagedFileError,
        InputError,
        LimitError,
        MscodecError,
        TruncatedFileError,
        UnsupportedError,
    )
    from .fileformat.info import Info, info
    from .mct.model import coding_gain
    from .msfa.detection import detect_msfa
    from .msfa.mosaicking import mosaic
    from .msfa.pattern import MSFA
    from .noise.measuring import measure_noise
    from .noise.model import Noise
    from .recorder import Recorder
    from .tracing import Trace, trace

_HOMES = {
    "fileformat.info": "Info info",
    "base.metrics": "psnr",
    "codec": "decode decode_components encode",
    "codestream.limits": "Limits",
    "errors": (
        "BudgetError DamagedFileError InputError LimitError MscodecError TruncatedFileError UnsupportedError"
    ),
    "mct.model": "coding_gain",
    "msfa.detection": "detect_msfa",
    "demosaicking": "demosaic",
    "msfa.mosaicking": "mosaic",
    "msfa.pattern": "MSFA",
    "noise.measuring": "measure_noise",
    "noise.model": "Noise",
    "recorder": "Recorder",
    "tracing": "Trace trace",
}
__all__ = [
    "MSFA",
    "BudgetError",
    "DamagedFileError",
    "Info",
    "InputError",
    "LimitError",
    "Limits",
    "MscodecError",
    "Noise",
    "Recorder",
    "Trace",
    "TruncatedFileError",
    "UnsupportedError",
    "coding_gain",
    "decode",
    "decode_components",
    "demosaic",
    "detect_msfa",
    "encode",
    "info",
    "measure_noise",
    "mosaic",
    "psnr",
    "trace",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names.split():
            globals()[name] = getattr(importlib.import_module(f".{home}", __name__), name)
            return globals()[name]
    if name in ("io", "report", "study", "tracing"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
