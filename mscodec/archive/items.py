"""One thing that an archive can give back: a copy, a source to rebuild, or a file's pixels."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from mscodec.codestream.limits import Limits

from .disk import mapped, sha256_on_disk
from .entries import COPY, PIXELS, Entry
from .rebuild import Rebuilder
from .workers import Outcome, Work, Workers


@dataclass(frozen=True, eq=False)
class Item:
    """If no index lists the files, `entry` is worked out from the files themselves."""

    folder: Path
    place: Path  # of that folder, below the archive's
    entry: Entry
    fault: str = ""  # why it cannot be given back
    decoded_name: str = ""  # for a file that holds only pixels
    prefix: str = ""  # put before its restored names if another item has the same names

    @property
    def origin(self) -> str:
        more = len(self.entry.stored) - 1
        return (self.place / self.entry.key).as_posix() + (f" and {more} more frames" if more else "")

    @property
    def paths(self) -> list[Path]:
        return [self.folder / stored.name for stored in self.entry.stored]

    @property
    def is_listed(self) -> bool:
        return bool(self.entry.stored[0].sha256)

    @property
    def is_rebuilt(self) -> bool:
        return self.entry.form not in (COPY, PIXELS)

    @property
    def names(self) -> list[str]:
        """The names of the files that restoring it writes."""
        if self.entry.form == PIXELS:
            return [self.decoded_name]
        return [original.name for original in self.entry.originals]

    def rebuilder(self, limits: Limits, threads: int) -> Rebuilder:
        paths = self.paths
        return Rebuilder(lambda index: mapped(paths[index]), limits, threads)

    def frames_alone(self) -> list["Item"]:
        """Returns an item for each of its files, which restores only that file's pixels."""
        entries = (self.entry._replace(form=PIXELS, stored=(stored,)) for stored in self.entry.stored)
        return [Item(self.folder, self.place, entry) for entry in entries]

    def moved(self, names: Mapping[str, str]) -> "Item":
        """Returns the item with its stored files renamed. `names` maps a file's hash to its new name."""
        stored = tuple(file._replace(name=names.get(file.sha256, file.name)) for file in self.entry.stored)
        return replace(self, entry=self.entry._replace(stored=stored))


@dataclass(frozen=True)
class _Strays:
    """Those files of an item that do not have the hashes that the index lists."""

    names: dict[str, str]  # from the hash that each file does have to its name
    wanted: set[str]  # the hashes that they should have


@dataclass(frozen=True)
class _Checked:
    work: Work[Item]

    def __call__(self, item: Item, threads: int) -> Outcome:
        if item.fault:
            return Outcome(item.origin, "failed", item.fault)
        strays = _Strays({}, set())
        for name, sha256 in item.entry.stored:
            if sha256 and (found := sha256_on_disk(item.folder / name)) != sha256:
                strays.names[found] = name
                strays.wanted.add(sha256)
        if not strays.names:
            return self.work(item, threads)
        name, *others = strays.names.values()
        message = "its contents fail the index's checksum, so it is damaged or is another file"
        message += f", as are {len(others)} more frames" if others else ""
        return Outcome((item.place / name).as_posix(), "failed", message, result=strays)


def run_checked(work: Work[Item], items: Sequence[Item], workers: Workers) -> Iterator[Outcome]:
    """Runs `work` on each item whose files have the hashes that the index lists.

    Files whose names were swapped are reported as failures. They are then processed under their new names.
    """
    names: dict[Path, dict[str, str]] = defaultdict(dict)
    waiting = []
    for item, outcome in workers.run(_Checked(work), items, len(items)):
        if isinstance(outcome.result, _Strays):
            names[item.folder] |= outcome.result.names
            waiting.append((item, outcome.result.wanted))
            outcome = outcome._replace(result=None)
        yield outcome
    found = [
        item.moved(names[item.folder]) for item, wanted in waiting if wanted <= names[item.folder].keys()
    ]
    if found:
        yield from (outcome for _, outcome in workers.run(work, found, len(found)))
