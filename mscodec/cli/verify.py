"""`mscodec verify` and `forget`, which compare an archive with its index or with the original card."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import click

import mscodec
from mscodec.archive import forget as forgetting
from mscodec.archive import verify as verifying
from mscodec.archive.card import Card
from mscodec.archive.contents import Contents
from mscodec.archive.names import CONTAINER_OF
from mscodec.archive.workers import Outcome, Workers
from mscodec.errors import InputError

from . import options
from .console import say
from .paths import PATH, expanded
from .tally import by_extension


@click.command()
@click.argument("sources", nargs=-1, required=True, type=PATH, metavar="FILE...")
@click.option(
    "--against",
    "cards",
    multiple=True,
    type=PATH,
    metavar="CARD",
    help="Pass only if every file in CARD can be restored from the archive. CARD may then be wiped.",
)
@options.limits
@options.threads
def verify(
    sources: Sequence[Path], cards: Sequence[Path], limits: "mscodec.Limits", threads: int | None
) -> None:
    """Check that an archive is complete and can be restored.

    Every file that the archive's index lists must be present and undamaged. FILE may be a folder, a file or
    a wildcard pattern. The exit status is 1 if any check fails.
    """
    contents, verifier, workers = Contents(sources), verifying.Verifier(limits), Workers(threads)
    card = Card(cards, verifier) if cards else None
    if card:
        outcomes = card.compare(contents, workers)
    elif frame := contents.lone_frame():
        outcomes = verifying.verify_frame(frame, verifier, workers)
    else:
        outcomes = verifying.verify(contents, verifier, workers)
    passed, failed = _report(outcomes)
    if not (passed or failed or card or contents.has_index):
        raise InputError(
            f"{', '.join(map(str, sources))} holds no file that ends in {' '.join(CONTAINER_OF)}"
        )
    for caution in contents.cautions():
        say(caution)
    if passed + failed != 1:
        say(f"{passed} ok, {failed} failed")
    if card:
        ways = ", ".join(f"{count} {way}" for way, count in Counter(card.same.values()).items())
        but = f" These system folders were not compared: {', '.join(card.unread)}." if card.unread else ""
        say("Do not wipe the card." if failed else f"Every file of the card comes back: {ways}.{but}")
    if failed:
        raise click.exceptions.Exit(1)


def _report(outcomes: Iterable[Outcome]) -> tuple[int, int]:
    """Returns how many files passed, and how many failures there were."""
    passed, failed, unchecked = 0, 0, []
    for outcome in outcomes:
        if outcome.status == "done":
            say(f"{outcome.name}: ok" + (f" ({outcome.message})" if outcome.message else ""))
            passed += outcome.files
        elif outcome.status == "failed":
            say(f"{outcome.name}: FAILED: {outcome.message}")
            failed += 1
        elif outcome.message:
            say(f"{outcome.name}: {outcome.message}")
        else:
            unchecked.append(outcome.name)
    if unchecked:
        say(f"These files have no stored checksum and were not checked: {by_extension(unchecked)}")
    return passed, failed


@click.command()
@click.argument("paths", nargs=-1, required=True, type=PATH, metavar="PATH...")
def forget(paths: Sequence[Path]) -> None:
    """Tell an archive that you removed files on purpose.

    PATH is the file or folder that you removed. The archive's index stops listing it, so that `mscodec
    verify` passes again. If PATH is a folder that still exists, everything that is missing from it and its
    subfolders is forgotten. This command never deletes an encoded or copied file.
    """
    # Brackets alone are not expanded: a removed file's name may contain them, and could match another file.
    paths = [one for path in paths for one in (expanded([path]) if {"*", "?"} & set(str(path)) else [path])]
    outcomes = [outcome for path in paths for outcome in forgetting.forget(path)]
    for outcome in outcomes:
        say(f"{outcome.name}: {outcome.message or 'forgotten'}", error=outcome.status == "failed")
    if not outcomes:
        say("Nothing is missing.")
    if any(outcome.status == "failed" for outcome in outcomes):
        raise click.exceptions.Exit(1)
