"""The processor that numba compiles for. NUMBA_CPU_NAME may make it another than this machine's."""

from typing import Any


def description(context: Any) -> tuple[str, str, str]:
    """Its platform, its model and its features. This asks a private part of numba, and may raise."""
    platform, model, features = context.codegen().magic_tuple()
    return platform, model, features


def has(context: Any, feature: str) -> bool:
    """False also if numba does not tell: every intrinsic has a portable form with the same results."""
    try:
        _, _, features = description(context)
        return feature in features.split(",")
    except Exception:
        return False
