"""The caller's metadata, as the JSON that the record holds."""

import json
import re
from typing import Any

import numpy as np

from mscodec.errors import DamagedFileError, InputError


def dump_metadata(metadata: Any) -> bytes:
    if metadata is None:
        return b""
    try:
        text = json.dumps(metadata, allow_nan=False, separators=(",", ":"), default=_plain_value)
    except (TypeError, ValueError, RecursionError) as error:
        raise InputError(f"metadata must be JSON values: {error}") from None
    _check_keys(metadata)
    return text.encode()


def _plain_value(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"{type(value).__name__} is not one")


def _check_keys(value: Any) -> None:
    """JSON would turn other keys into strings in silence."""
    pending = [value]
    while pending:
        value = pending.pop()
        if isinstance(value, dict):
            if others := [key for key in value if not isinstance(key, str)]:
                raise InputError(f"metadata keys must be strings, not {others[0]!r}")
            pending += value.values()
        elif isinstance(value, list | tuple):
            pending += value


def load_metadata(text: bytes) -> Any:
    try:
        return json.loads(text) if text else None
    except (ValueError, RecursionError) as error:
        raise DamagedFileError(f"the record's metadata is not JSON: {error}") from None


# Metadata often quotes the source, and deflate finds the repetition only if both are spelt alike. JSON has no
# control characters, so one of them can stand for its own quotation marks.
_SPELLINGS = {b'"': b"\x01", b'\\"': b'"', b"\\n": b"\n", b"\\r": b"\r", b"\\t": b"\t"}
_ESCAPES = {plain: escaped for escaped, plain in _SPELLINGS.items()}


def unescaped(text: bytes) -> bytes:
    return re.sub(rb'\\.|"', lambda match: _SPELLINGS.get(match[0], match[0]), text)


def escaped(text: bytes) -> bytes:
    return re.sub(rb'[\x01"\n\r\t]', lambda match: _ESCAPES[match[0]], text)
