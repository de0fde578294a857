"""Codes the frames of many sources in parallel, and makes each source's entry once its frames are done."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path

from mscodec.errors import InputError, MscodecError, explain
from mscodec.io.atomic import sync_folder
from mscodec.io.files import scan

from . import checks
from .disk import mapped
from .encoder import Encoder, Receipt, Task, refuse_namesakes
from .entries import FORMS, LOSSLESS, PIXELS, Entry
from .names import page_tag, protect_inputs
from .rest import Piece
from .survey import Input
from .workers import Outcome, Workers


@dataclass(eq=False)
class Coding:
    """A source on its way into the archive."""

    source: Input
    targets: list[Path]  # one for each frame
    held: dict[str, set[str]] = field(default_factory=dict)  # the archive's hashes for its files' names
    receipts: dict[Path, Receipt] = field(default_factory=dict)  # of the frames that are stored
    finished: int = 0  # how many frames are done, whether or not they were stored
    has_failed: bool = False
    entry: Entry | None = None  # set when all frames are done


def code_sources(codings: Sequence[Coding], encoder: Encoder, workers: Workers) -> Iterator[Outcome | Coding]:
    """Yields the outcome of each frame. After a source's last frame, it also yields that source."""
    by_path, failures = {coding.source.path: coding for coding in codings}, list[Outcome]()
    tasks = (task for coding in codings for task in _tasks(coding, encoder, failures))
    for task, outcome in workers.run(encoder, tasks, sum(len(coding.targets) for coding in codings)):
        coding = by_path[task.source]
        coding.finished += 1
        coding.has_failed |= outcome.status == "failed" and not outcome.result
        if outcome.result:
            coding.receipts[task.target] = outcome.result
        if outcome.status == "uncodable":
            page = "" if task.page is None else f"page {task.page}: "
            coding.source.refusal = coding.source.refusal or page + outcome.message
        else:
            yield outcome
        if coding.finished == len(coding.targets):
            yield from _conclude(coding, encoder)
            yield coding
            coding.receipts.clear()
    yield from failures


def code_stack(
    source: Input, target: Path, encoder: Encoder, workers: Workers
) -> tuple[list[Path], Iterator[Outcome]]:
    """Codes a single stack into files that are named after `target`. No index is written."""
    targets = [target.absolute().with_stem(target.stem + page_tag(page)) for page in source.pages]
    protect_inputs(source.files, targets)

    def outcomes() -> Iterator[Outcome]:
        results = code_sources([Coding(source, targets)], encoder, workers)
        yield from (result for result in results if isinstance(result, Outcome))
        if source.refusal:
            yield Outcome(source.name, "failed", source.refusal)
        if targets[0].parent.is_dir():
            sync_folder(targets[0].parent)

    return targets, outcomes()


def _tasks(coding: Coding, encoder: Encoder, failures: list[Outcome]) -> Iterator[Task]:
    """Yields a task for each frame. A stack is divided here, so that this happens only once."""
    one = coding.source
    if not one.is_stack:
        yield Task(one.path, coding.targets[0], name=one.name, held=coding.held)
        return
    try:
        source = scan(one.path, encoder.reading)
        if [frame.page for frame in source.frames] != one.pages:
            raise InputError("it changed while it was read")
        pieces = encoder.pieces(source, one.path.parent)
    except (InputError, MemoryError) as error:
        one.refusal = explain(error)
        return
    for piece, target in zip(pieces, coding.targets, strict=True):
        if target == coding.targets[0] and (refusal := _namesake(piece, coding, encoder)):
            failures.append(Outcome(one.name, "failed", refusal))
            return
        yield Task(one.path, target, piece.frame.page, one.name, piece)


def _namesake(piece: Piece, coding: Coding, encoder: Encoder) -> str:
    try:
        refuse_namesakes(piece.originals.values(), {} if encoder.force else coding.held)
    except InputError as error:
        return str(error)
    return ""


def _conclude(coding: Coding, encoder: Encoder) -> Iterator[Outcome]:
    one, receipts = coding.source, [coding.receipts[t] for t in coding.targets if t in coding.receipts]
    if one.is_stack and one.fault:
        yield Outcome(one.name, "failed", one.fault)
    if one.is_stack and one.refusal:
        one.refusal = f"{len(receipts)} of {len(one.pages)} frames are coded; {one.refusal}"
    if coding.has_failed or not receipts:
        return
    # The source takes the form of its least faithful frame.
    form = PIXELS if one.refusal else max((receipt.form for receipt in receipts), key=FORMS.index)
    exact = None if one.is_stack else receipts[0].exact
    if form == PIXELS and not one.refusal and any(receipt.form != PIXELS for receipt in receipts):
        yield Outcome(
            one.name, "note", "it cannot be restored, because some of its frames hold only their pixels"
        )
    if one.is_stack and form != PIXELS and encoder.verify:
        try:
            same_bytes = _check_stack(coding, encoder)
        except (MscodecError, MemoryError) as error:
            yield Outcome(one.name, "failed", explain(error))
            return
        exact = same_bytes and form == LOSSLESS
        if not same_bytes:
            yield Outcome(one.name, "note", checks.WILL_DIFFER)
    coding.entry = Entry(form, receipts[0].originals, tuple(receipt.stored for receipt in receipts), exact)


def _check_stack(coding: Coding, encoder: Encoder) -> bool:
    frames = scan(coding.source.path, encoder.reading).frames
    return checks.check_source(
        coding.source.files,
        lambda index: mapped(coding.targets[index]),
        lambda index: encoder.as_coded(frames[index].read().array),
    )
