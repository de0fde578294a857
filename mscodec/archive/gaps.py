"""Finds the missing frames of a recording. A `Recorder` keeps no index, but its numbers have no gaps."""

import itertools
import re
from collections.abc import Iterable

_NUMBERED = re.compile(r"([0-9]{6}|[1-9][0-9]{6,})\.j\w\w")


def is_numbered(name: str) -> bool:
    return bool(_NUMBERED.fullmatch(name))


def numbers_in(names: Iterable[str]) -> list[int]:
    """Returns the frame numbers in these names.

    If no name has a leading zero, the numbers may be dates or times, so none is returned.
    """
    digits = [match[1] for match in map(_NUMBERED.fullmatch, names) if match]
    return sorted(set(map(int, digits))) if any(text[0] == "0" for text in digits) else []


def gaps_in(numbers: list[int], meant: Iterable[range] = ()) -> list[range]:
    """The stretches that are missing between the first number and the last."""
    gaps = (range(before + 1, after) for before, after in itertools.pairwise(numbers))
    allowed = set(meant)
    return [gap for gap in gaps if gap and gap not in allowed]


def name_of(gap: range) -> str:
    return f"{gap[0]:06}" if gap[0] == gap[-1] else f"{gap[0]:06} to {gap[-1]:06}"
