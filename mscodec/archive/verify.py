"""Checks that all of an archive is there and would restore, without writing it."""

from collections.abc import Iterator
from dataclasses import dataclass

import mscodec
from mscodec.codestream.limits import Limits, in_proportion

from . import checks, rivals
from .contents import Contents
from .disk import mapped
from .entries import COPY, LOSSLESS, PIXELS
from .items import Item, run_checked
from .rebuild import Rebuilder
from .workers import Outcome, Work, Workers


@dataclass(frozen=True)
class Verifier:
    limits: Limits

    def __call__(self, item: Item, threads: int) -> Outcome:
        """Checks one item. The caller has already compared its files with the index's hashes."""
        if item.entry.form == COPY:
            return Outcome(item.origin, "done" if item.is_listed else "left out")
        if item.entry.form == PIXELS:
            data = mapped(item.paths[0])
            mscodec.decode(data, limits=in_proportion(self.limits, len(data)), threads=threads)
            remark = "" if checks.check_bytes(data) else "another program's file, so it has no checksum"
            return Outcome(item.origin, "done", remark)
        with self.rebuilder(item, threads) as rebuilder:
            return verdict(item, rebuilder.rehearse().exact)

    def rebuilder(self, item: Item, threads: int) -> Rebuilder:
        for path in item.paths:
            checks.check_bytes(mapped(path), path.name if len(item.paths) > 1 else "")
        return item.rebuilder(self.limits, threads)


def verdict(item: Item, exact: bool) -> Outcome:
    """The outcome for a source that was rebuilt and checked. It says how that differs from the original."""
    if exact:
        difference = ""
    elif item.entry.form != LOSSLESS:
        difference = "the file is lossy, so the pixels are the decoded ones"
    elif item.entry.exact:
        difference = f"it was exact when it was verified, and no longer is: {checks.RECOMPRESSED}"
    else:
        difference = checks.RECOMPRESSED
    return Outcome(item.origin, "done", difference, files=len(item.paths))


def verify(contents: Contents, work: Work[Item], workers: Workers) -> Iterator[Outcome]:
    yield from contents.problems
    choice = rivals.choose(contents.items)
    yield from choice.conflicts
    yield from run_checked(work, [*choice.chosen, *choice.spare], workers)


def verify_frame(frame: Item, verifier: Verifier, workers: Workers) -> Iterator[Outcome]:
    for outcome in run_checked(verifier, [frame], workers):
        yield outcome._replace(message=outcome.message or "one frame of a stack; the others are not checked")
