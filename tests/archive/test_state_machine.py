"""Whatever happens to a card and its archive: status 0 means that the model's bytes came back."""

import io
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
import tifffile
from click.testing import CliRunner
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from helpers import frame, tree
from mscodec.archive.index import Index
from mscodec.cli import main
from mscodec.io import atomic


def tiff(array, **options):
    tifffile.imwrite(file := io.BytesIO(), array, photometric="minisblack", **options)
    return file.getvalue()


FRAMES = [frame(8, 12, seed=seed) for seed in range(2)]
CONTENTS = [*map(tiff, FRAMES), tiff(np.array(FRAMES)), tiff(FRAMES[0], compression="lzw"), b"II*\0", b"text"]
NAMES = st.sampled_from(["0001.tif", "0002.tif", "0001.jp2", "log.txt", "day/0001.tif", "day/late/0001.tif"])
PICK = st.integers(0, 99)


class Killed(BaseException):
    pass


def files(folder):
    return {name: entry[0] for name, entry in tree(folder).items() if entry}


class CardAndArchive(RuleBasedStateMachine):
    """`stored` is what the runs with status 0 have promised. Other runs may have stored `maybe`."""

    def __init__(self):
        super().__init__()
        self.top = Path(tempfile.mkdtemp())
        self.card, self.archive, self.back = (self.top / name for name in ("card", "archive", "back"))
        self.stored, self.maybe = {}, set()
        self.is_sound = self.is_harmed = False

    def teardown(self):
        shutil.rmtree(self.top)

    def run(self, *arguments):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code in (0, 1)
        return result.exit_code == 0

    @initialize(card=st.dictionaries(NAMES, st.sampled_from(CONTENTS), min_size=2))
    def start(self, card):
        for name, contents in card.items():
            self.write(name, contents)
        self.encode(force=False)

    @rule(name=NAMES, contents=st.sampled_from(CONTENTS))
    def write(self, name, contents):
        (self.card / name).parent.mkdir(parents=True, exist_ok=True)
        (self.card / name).write_bytes(contents)

    @rule(name=NAMES)
    def delete(self, name):
        if len(files(self.card)) > 1:
            (self.card / name).unlink(missing_ok=True)

    @rule(force=st.booleans())
    def encode(self, force):
        card = files(self.card)
        self.maybe |= card.items()
        if force:  # which may replace these, even in a run that fails
            self.stored = {name: data for name, data in self.stored.items() if card.get(name, data) == data}
        options = ["--msfa", "2x2", "--copy-others", "--threads", 1, *["--force"] * force]
        self.is_sound = False
        if self.run("encode", self.card, self.archive, *options):
            assert all(self.stored.get(name, data) == data for name, data in card.items())
            self.stored |= card
            self.is_sound = not self.is_harmed and not force

    @rule(steps=st.integers(0, 12), force=st.booleans())
    def encode_and_be_killed(self, steps, force):
        left = [steps]

        def dying(call):
            def step(*arguments):
                left[0] -= 1
                if left[0] < 0:
                    raise Killed
                return call(*arguments)

            return step

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(atomic, "publish", dying(atomic.publish))
            patch.setattr(Index, "_write", dying(Index._write))
            try:
                self.encode(force)
            except Killed:
                self.is_harmed |= files(self.card).items() - self.stored.items() != set()

    @precondition(lambda self: tree(self.archive))
    @rule(how=st.sampled_from(["remove", "swap", "overwrite", "flip", "cut"]), first=PICK, second=PICK)
    def harm(self, how, first, second):
        paths = sorted(self.archive.rglob("*"))
        one = paths[first % len(paths)]
        alike = [path for path in paths if path.is_dir() == one.is_dir()]
        other = alike[second % len(alike)]
        if one.parent == self.archive and one.name.startswith(".") and self.is_harmed:
            return  # with both its index and its seal gone, it would pass for an old archive
        if how == "swap" and not (one.is_relative_to(other) or other.is_relative_to(one)):
            one.rename(self.top / "aside")
            other.rename(one)
            (self.top / "aside").rename(other)
        elif one.is_dir():
            shutil.rmtree(one)
        elif how == "remove" or not (data := one.read_bytes()):
            one.unlink()
        else:
            at = second % len(data)
            flipped = data[:at] + bytes([data[at] ^ 1]) + data[at + 1 :]
            one.write_bytes({"flip": flipped, "cut": data[:at]}.get(how, other.read_bytes()))
        self.is_sound, self.is_harmed = False, True

    @rule()
    def verify_and_restore(self):
        shutil.rmtree(self.back, ignore_errors=True)
        passes = self.run("verify", self.archive), self.run("restore", self.archive, self.back)
        may_wipe = self.run("verify", self.archive, "--against", self.card)
        back = files(self.back)
        assert passes[0] == passes[1] >= self.is_sound
        if passes[0]:
            assert back.items() >= self.stored.items()
            assert self.is_harmed or back.items() <= self.maybe
        assert may_wipe == (passes[0] and back.items() >= files(self.card).items())


TestCardAndArchive = CardAndArchive.TestCase
TestCardAndArchive.settings = settings(max_examples=30, stateful_step_count=14)
