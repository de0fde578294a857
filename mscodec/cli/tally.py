"""Shows the progress of a command that processes many files, and prints its summary."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterable
from pathlib import PurePosixPath

import click

from mscodec.archive.workers import Outcome

from .console import say, track

_EXAMPLES = 3  # names that are shown for each extension or note


def tally(outcomes: Iterable[Outcome], total: int, description: str, advice: str = "") -> None:
    """Reports the outcomes, and exits with status 1 if any of them is a failure.

    `advice` is printed after the list of files that were left out.
    """
    start, counts, read, written = time.perf_counter(), Counter[str](), 0, 0
    notes: dict[str, list[str]] = defaultdict(list)
    left_out = []
    for outcome in track(outcomes, total, description, _was_planned):
        if outcome.status == "failed":
            say(f"Failed: {outcome.name}: {outcome.message}", error=True)
        elif outcome.status in ("note", "left out") and outcome.message:
            say(f"{outcome.name}: {outcome.message}")
        if outcome.status == "left out":
            left_out.append(outcome.name)
        counts[outcome.status] += 1
        for note in outcome.notes:
            notes[note].append(outcome.name)
        read, written = read + outcome.read, written + outcome.written
    for note, names in notes.items():
        say(f"{note}: {len(names)} of {total}" + (f" ({_some(names)})" if len(names) < total else ""))
    if left_out:
        say(f"Left out: {by_extension(left_out)}{advice}")
    others = "".join(f", {counts[status]} {status}" for status in ("copied", "left out") if counts[status])
    sizes = f"{read / 1e6:.1f} MB to {written / 1e6:.1f} MB in {time.perf_counter() - start:.1f} s"
    say(
        f"{counts['done']} done, {counts['skipped']} skipped as already there, "
        f"{counts['failed']} failed{others}; {sizes}"
    )
    if counts["failed"]:
        raise click.exceptions.Exit(1)


def by_extension(names: Iterable[str]) -> str:
    groups = defaultdict(list)
    for name in names:
        groups[PurePosixPath(name).suffix.lower() or "without an extension"].append(name)
    return "; ".join(f"{len(group)} {kind} ({_some(group)})" for kind, group in sorted(groups.items()))


def _was_planned(outcome: Outcome) -> bool:
    """A batch's total does not count copies, notes, or files that are left out."""
    return outcome.status in ("done", "skipped", "failed")


def _some(names: list[str]) -> str:
    return ", ".join(names[:_EXAMPLES]) + (", ..." if names[_EXAMPLES:] else "")
