"""Decides which item is restored when several have the same name.

That happens if a truncated stack was both coded and copied, or if the files of two cards were mixed.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, field, replace

from mscodec.errors import MscodecError

from .disk import sha256_of
from .entries import COPY, FORMS, LOSSY, PIXELS
from .items import Item
from .workers import Outcome


@dataclass
class Choice:
    chosen: list[Item] = field(default_factory=list)  # to be restored
    spare: list[Item] = field(default_factory=list)  # only to be checked
    conflicts: list[Outcome] = field(default_factory=list)  # the archive holds different files for one name
    passed_over: list[Outcome] = field(default_factory=list)  # undamaged, but their names are taken


def choose(items: list[Item], as_seen: Callable[[object], str] = str) -> Choice:
    """Gives each name to the most faithful item.

    `as_seen` maps a path to a text that is equal for paths that the target's disk cannot tell apart.
    """
    choice, owners = Choice(), dict[str, Item]()

    def owners_of(item: Item, names: list[str]) -> list[Item]:
        places = (as_seen(item.place / (item.prefix + name)) for name in names)
        return [owners[place] for place in places if place in owners]

    for item in sorted(items, key=_rank):
        holders = owners_of(item, [original.name for original in item.entry.originals])
        rivals, is_held = owners_of(item, item.names), _is_held(item, holders)
        if is_held and (item.entry.form != LOSSY or holders[0].entry.form == COPY):
            choice.spare += item.frames_alone() if item.fault else [item]
            continue
        if rivals and (is_held or not _share_a_name(item, rivals[0])):
            reason = f"{rivals[0].origin} restores to the same name; restore this one into another folder"
            choice.passed_over.append(Outcome(item.origin, "failed", reason))
            choice.spare.append(item)
            continue
        if rivals:
            for number in itertools.count(2):
                item = replace(item, prefix=f"conflict{number}-")
                if not owners_of(item, item.names):
                    break
            reason = (
                f"{rivals[0].origin} restores to the same name, and is not known to be the same file; "
                f"restore gives both, this one as {item.prefix}{item.names[0]}"
            )
            choice.conflicts.append(Outcome(item.origin, "failed", reason))
        owners |= {as_seen(item.place / (item.prefix + name)): item for name in item.names}
        choice.chosen.append(item)
    return choice


def _rank(item: Item) -> tuple[bool, float]:
    is_unchecked_copy = item.entry.form == COPY and not item.is_listed
    just_before_lossy = FORMS.index(LOSSY) - 0.5
    return bool(item.fault), just_before_lossy if is_unchecked_copy else FORMS.index(item.entry.form)


def _share_a_name(item: Item, rival: Item) -> bool:
    """Whether they have exactly the same name, and not just names that differ in letter case."""
    return item.place == rival.place and bool(set(item.names) & set(rival.names))


def _is_held(item: Item, holders: list[Item]) -> bool:
    """Whether `holders`, the items that own this item's names, restore the very same files."""
    originals = item.entry.originals
    if not holders or len(holders) < len(originals) or any(one.entry.form == PIXELS for one in holders):
        return False
    try:
        if _hashes(item) <= set().union(*map(_hashes, holders)):
            return True
        # Without an index, a source of several files has only one hash for all its files.
        are_copies = all(holder.entry.form == COPY for holder in holders)
        return are_copies and sha256_of(holder.paths[0] for holder in holders) == originals[0].sha256
    except MscodecError:
        return False


def _hashes(item: Item) -> set[tuple[str, str]]:
    return {(original.name, original.sha256 or sha256_of(item.paths)) for original in item.entry.originals}
