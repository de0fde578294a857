"""Answers "may I wipe the card?" by reading every file of the card, and rebuilding it from the archive."""

from collections.abc import Iterator, Sequence
from pathlib import Path

from mscodec.errors import InputError

from .contents import Contents
from .disk import sha256_on_disk
from .entries import COPY, LOSSLESS, LOSSY
from .items import Item
from .verify import Verifier, verdict, verify
from .walk import absolute, composed, find, real
from .workers import Outcome, Workers

SAME_BYTES, SAME_PIXELS = "as the same bytes", "as the same pixels and tags"
_OTHER_FILE = "the archive gives back another file of that name"


class Card:
    """Compares a card with an archive. Afterwards, `same` lists the files that come back, and how."""

    def __init__(self, sources: Sequence[Path], verifier: Verifier) -> None:
        self._found, self._verifier = find(sources), verifier
        if not self._found.files and not self._found.problems:
            raise InputError(f"{', '.join(map(str, sources))} holds no file to compare with")
        self._own = {real(path) for path in (*self._found.folders, *self._found.files)}
        self._paths = {composed(place): path for path, place in self._found.files.items()}
        if len(sources) == 1:  # the archive may have the card as one of its folders
            card_name = absolute(sources[0]).name
            in_folder = {composed(card_name / place): path for path, place in self._found.files.items()}
            self._paths = in_folder | self._paths
        self._exact_paths = {place: path for path, place in self._found.files.items()}
        self.unread = self._found.unread  # folders that a system made, and that are not compared
        self.same: dict[Path, str] = {}
        self._reasons: dict[Path, str] = {}

    def compare(self, contents: Contents, workers: Workers) -> Iterator[Outcome]:
        """Compares every file of the card, and verifies the archive while doing so."""
        for outcome in verify(contents, self._check, workers):
            for path, finding in (outcome.result or {}).items():
                if finding in (SAME_BYTES, SAME_PIXELS):
                    self.same[path] = finding
                else:
                    self._reasons[path] = finding
            yield outcome
        for problem in (*self._found.problems, *self._found.remarks):
            yield problem._replace(name=f"{problem.name} on the card")
        for path, place in self._found.files.items():
            if path not in self.same:
                reason = self._reasons.get(path, "the archive does not give it back")
                yield Outcome(f"{place.as_posix()} on the card", "failed", reason)

    def _check(self, item: Item, threads: int) -> Outcome:
        places = (item.place / original.name for original in item.entry.originals)
        matches = (self._exact_paths.get(place) or self._paths.get(composed(place)) for place in places)
        paths = {number: path for number, path in enumerate(matches) if path}
        if paths and item.entry.form == LOSSLESS and not self._lies_on_the_card(item):
            return self._check_rebuilt(item, paths, threads)
        outcome = self._verifier(item, threads)
        return outcome._replace(result={path: self._finding(item, path) for path in paths.values()})

    def _check_rebuilt(self, item: Item, paths: dict[int, Path], threads: int) -> Outcome:
        findings = {}
        with self._verifier.rebuilder(item, threads) as rebuilder:
            rebuilt = rebuilder.rehearse()
            for number, path in paths.items():
                if sha256_on_disk(path) == rebuilt.sha256s[number]:
                    findings[path] = SAME_BYTES
                else:  # an inexact rebuilt file has passed this same test, so the two are alike
                    is_alike = not rebuilt.exact and rebuilder.is_held_by(number, path)
                    findings[path] = SAME_PIXELS if is_alike else _OTHER_FILE
        return verdict(item, rebuilt.exact)._replace(result=findings)

    def _finding(self, item: Item, path: Path) -> str:
        if self._lies_on_the_card(item):
            return "the archive's version of it lies on the card too"
        if item.entry.form == COPY:
            stored = item.entry.stored[0].sha256 or sha256_on_disk(item.paths[0])
            return SAME_BYTES if sha256_on_disk(path) == stored else _OTHER_FILE
        if item.entry.form == LOSSY:
            return "the archive holds it lossy, or within a bound"
        return "the archive holds only its pixels"

    def _lies_on_the_card(self, item: Item) -> bool:
        return any(real(path) in self._own for path in item.paths)
