"""Names the outputs of a batch, so that no two share a name on any file system."""

import functools
import os
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from mscodec.codestream.boxes import CONTAINERS
from mscodec.errors import InputError
from mscodec.io import atomic
from mscodec.io.windows import IS_WINDOWS

from .walk import composed, folded, is_same, real
from .workers import Outcome

CONTAINER_OF = {f".{name}": name for name in CONTAINERS} | {
    ".j2c": "j2k",
    ".jhc": "j2k",
    ".jpc": "j2k",
    ".jpf": "jpx",
}
# Formats that often hold previews or tables. Such a file never takes a name away from another
# frame, and a batch does not fail if the file cannot be read.
SECONDARY = (".bmp", ".btf", ".dng", ".b2nd", ".h5", ".hdf5", ".mat")


def container_for(path: Path) -> str:
    if path.suffix.lower() not in CONTAINER_OF:
        raise InputError(f"{path}: the extension must be .jp2, .j2k or .jpx, or .jph for HTJ2K")
    return CONTAINER_OF[path.suffix.lower()]


def page_tag(page: int | None) -> str:
    return "" if page is None else f"_{page:04}"


def outputs(items: Sequence[tuple[Path, int | None]], folder: Path, extension: str) -> list[Path]:
    atomic.require_folder(folder)
    return as_spelt_in(folder.absolute(), output_places(items, extension))


def output_places(
    items: Sequence[tuple[Path, int | None]], extension: str, reserved: Iterable[str] = ()
) -> list[Path]:
    """Names an output for each input's place and page.

    If two inputs would get the same name, their own extensions are kept in it, as in a.tif.jp2.
    """
    short = [f"{place.with_suffix('')}{page_tag(page)}" for place, page in items]
    is_secondary = [place.suffix.lower() in SECONDARY for place, _ in items]
    taken = {name.removesuffix(extension) for name in map(folded, reserved) if name.endswith(extension)}
    everyone, primary = Counter(taken), Counter(taken)
    everyone.update(map(folded, short))
    primary.update(folded(name) for name, secondary in zip(short, is_secondary, strict=True) if not secondary)
    places = []
    for (place, page), name, secondary in zip(items, short, is_secondary, strict=True):
        if (everyone if secondary else primary)[folded(name)] > 1:
            name = f"{place}{page_tag(page)}"
        while folded(name) in taken:
            name += "_"
        taken.add(folded(name))
        places.append(Path(name + extension))
    return places


def as_spelt_in(folder: Path, places: Sequence[Path]) -> list[Path]:
    """Returns the paths below `folder`, with accents encoded as in the files that are already there."""
    claimed = {folder / path for place in places for path in (place, *place.parents)}

    @functools.cache
    def spellings(parent: Path) -> dict[str, Path]:
        entries = parent.iterdir() if parent.is_dir() else ()
        return {composed(entry.name): entry for entry in entries if entry not in claimed}

    def respelt(parent: Path, name: str) -> Path:
        if name.isascii() or os.path.lexists(parent / name):
            return parent / name
        return spellings(parent).get(composed(name), parent / name)

    return [functools.reduce(respelt, place.parts, folder) for place in places]


def protect_inputs(inputs: Iterable[Path], targets: Iterable[Path]) -> None:
    alike = defaultdict(list)
    for source in map(real, inputs):
        alike[folded(source)].append(source)
    for target in targets:
        path = real(target)
        if any(is_same(path, source) for source in alike.get(folded(path), ())):
            raise InputError(f"{target} is an input, and inputs are never replaced")


def ignores_case(folder: Path) -> bool:
    """Tests whether the disk ignores letter case.

    The system does not tell: a Mac's disk may be of either kind, and so may a card on Linux.
    """
    with atomic.staged(folder / "a file", []) as probe:
        return probe.with_name(probe.name.upper()).exists()


def merged(folder: Path, places: Iterable[Path]) -> dict[Path, str]:
    """Finds the places below `folder` that the disk treats as one folder with an earlier place.

    Returns a message for each.
    """
    alike, found = defaultdict[str, list[Path]](list), {}
    for place in dict.fromkeys(places):
        earlier = alike[folded(place)]
        if twin := next((other for other in earlier if is_same(folder / other, folder / place)), None):
            found[place] = f"it is one folder with {twin.as_posix()} on the disk of {folder}"
        earlier.append(place)
    return found


def merge_notes(folder: Path, places: Iterable[Path]) -> Iterator[Outcome]:
    return (Outcome(place.as_posix(), "note", reason) for place, reason in merged(folder, places).items())


def occupied(path: Path, reason: object) -> InputError:
    """The error for a file that is in the way.

    That file may be the only copy of something, so the message does not suggest replacing it.
    """
    return InputError(f"{path} exists, but {reason}; nothing was replaced, so use another folder")


def below(folder: Path, name: str) -> Path:
    """Turns a name that was read from a file into a path.

    It refuses a name that leads out of the folder, even through a link.
    """
    parts = name.split("/")
    plain = all(part not in ("", ".", "..") and "\0" not in part for part in parts)
    if plain and IS_WINDOWS and not all(map(_suits_windows, parts)):
        raise InputError(f"the name {name!r} is not one for a file or a folder on Windows")
    path = folder.joinpath(*parts)
    if not plain or not real(path.parent).is_relative_to(real(folder)):
        raise InputError(f"the name {name!r} is not one for a file inside {folder}")
    return path


def _suits_windows(part: str) -> bool:
    devices = {"CON", "CONIN$", "CONOUT$", "PRN", "AUX", "NUL"}
    devices |= {port + number for port in ("COM", "LPT") for number in "123456789\u00b9\u00b2\u00b3"}
    is_device = part.partition(".")[0].strip().upper() in devices
    return not (is_device or part[-1] in ". " or min(part) < " " or set(part) & set('\\:*?"<>|'))
