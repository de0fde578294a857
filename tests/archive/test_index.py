"""An archive knows what it should hold, and says what it cannot know."""

import hashlib
import itertools
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import tifffile

import mscodec
from helpers import cli, frame, tree
from mscodec.archive import old_list
from mscodec.archive.encoder import Encoder
from mscodec.archive.index import INDEX_NAME, SEAL_NAME, Index
from mscodec.io import write_image

pytestmark = pytest.mark.usefixtures("here")
OPTIONS = ("--msfa", "4x4", "--copy-others", "--verify")


def small(seed):
    return frame(16, 24, seed=seed)


def encode(card="card", *more, status=0):
    return cli("encode", card, "archive", *OPTIONS, *more, status=status)


def fails(into="back"):
    shutil.rmtree(into, ignore_errors=True)
    return cli("verify", "archive", status=1) + cli("restore", "archive", into, status=1)


def remove(path):
    shutil.rmtree(path) if Path(path).is_dir() else Path(path).unlink()


def swap(one, other):
    Path(one).rename("aside")
    Path(other).rename(one)
    Path("aside").rename(other)


def contents(folder):
    return {name: entry and entry[0] for name, entry in tree(folder).items()}


def as_before_the_index(folder, copies):
    """Takes the index away, and lists the copies as earlier releases did."""
    listed = {
        name: {
            "name": name,
            "modified": 0,
            "sha256": hashlib.sha256(Path(folder, name).read_bytes()).hexdigest(),
        }
        for name in sorted(copies)
    }
    checksum = hashlib.sha256(json.dumps(listed).encode()).hexdigest()
    text = json.dumps({"copies": listed, "sha256": checksum}, indent=1) + "\n"
    Path(folder, old_list.NAME).write_bytes(text.encode())
    for name in (INDEX_NAME, SEAL_NAME):
        Path(folder, name).unlink(missing_ok=True)


@pytest.fixture
def archived():
    for seed, name in enumerate(["a.tif", "b.tif", "day/a.tif", "night/a.tif"]):
        write_image(f"card/{name}", small(seed))
    tifffile.imwrite("card/s.tif", np.array([small(5), small(6)]), photometric="minisblack")
    Path("card/log.txt").write_text("sunny")
    Path("card/empty").mkdir()
    encode()


def test_the_index_lists_each_source_and_what_stands_for_it(archived):
    index = Index(Path("archive"))
    (entry,) = index.entries_for("s.tif")
    status, sha256 = Path("card/s.tif").stat(), hashlib.sha256(Path("card/s.tif").read_bytes()).hexdigest()
    assert entry.originals == (("s.tif", status.st_size, status.st_mtime_ns, sha256),)
    assert [stored.name for stored in entry.stored] == ["s_0000.jp2", "s_0001.jp2"]
    assert (entry.form, entry.exact, set(index.subfolders)) == ("lossless", True, {"day", "night", "empty"})
    before = tree("archive")
    encode()
    cli("encode", "card", "archive", *OPTIONS[:-1])
    assert tree("archive") == before


def test_any_one_removal_is_noticed_and_mended_by_the_same_command(archived):
    shutil.copytree("archive", "sound")
    for name in tree("sound"):
        remove(f"archive/{name}")
        fails()
        lost = tree("card").keys() - tree("back").keys()
        assert len(lost) <= 2 and tree("back").items() <= tree("card").items(), name
        encode()
        cli("verify", "archive", "--against", "card")
        shutil.rmtree("archive")
        shutil.copytree("sound", "archive")


def test_any_one_exchange_is_noticed(archived):
    files = ["a.jp2", "s_0000.jp2", "s_0001.jp2", "log.txt", "day/a.jp2", INDEX_NAME, f"day/{INDEX_NAME}"]
    pairs = [
        *itertools.combinations(files, 2),
        ("day", "night"),
        ("day", "empty"),
        (SEAL_NAME, f"day/{SEAL_NAME}"),
    ]
    for one, other in pairs:
        swap(f"archive/{one}", f"archive/{other}")
        fails()
        swap(f"archive/{one}", f"archive/{other}")
    cli("verify", "archive")


def test_a_namesake_is_not_restored_in_a_files_place(archived):
    shutil.copy("archive/day/a.jp2", "archive/a.jp2")
    assert "a.jp2: FAILED" in fails() and "a.tif" not in tree("back")
    cli("verify", "archive/a.jp2", status=1)


def test_an_earlier_state_of_a_subfolder_is_noticed(archived):
    shutil.copytree("archive/day", "earlier")
    write_image("card/day/new.tif", small(9))
    encode()
    swap("archive/day", "earlier")
    assert "not the folder that the index lists" in fails()


def test_files_that_exchanged_their_names_fail_and_still_come_back(archived):
    swap("archive/a.jp2", "archive/b.jp2")
    fails()
    assert tree("back") == tree("card")


def test_a_file_a_subfolder_or_a_renamed_file_still_restores(archived):
    shutil.copytree("archive/day", "elsewhere")
    Path("alone").mkdir()
    shutil.copy("archive/a.jp2", "alone/other name.jp2")
    cli("restore", "elsewhere", "one")
    assert "No index lists 1 of the files" in cli("restore", "alone", "two")
    assert tree("one") == tree("card/day") and tree("two") == {"a.tif": tree("card")["a.tif"]}
    Path("archive/s_0001.jp2").rename("archive/x.jp2")
    Path("archive/log.txt").rename("archive/y")
    assert "found under the name x.jp2" in cli("restore", "archive", "three")
    assert tree("three") == tree("card")
    assert "name their folder" in cli("verify", "archive/a.jp2", "archive/b.jp2")


def test_a_stump_never_hides_the_finished_file():
    write_image("card/0001.tif", small(0))
    whole = Path("card/0001.tif").read_bytes()
    Path("card/0001.tif").write_bytes(whole[:100])
    encode()
    Path("card/0001.tif").write_bytes(whole)
    assert "another file of that name" in encode(status=1)
    cli("verify", "archive", "--against", "card", status=1)
    encode("card", "--force")
    cli("restore", "archive", "back")
    assert tree("back") == tree("card") and not Path("archive/0001.tif").exists()


@pytest.mark.parametrize("has_index", [True, False])
def test_a_second_cards_copy_never_hides_a_frame(has_index):
    write_image("card/0001.tif", small(0))
    Path("second").mkdir()
    Path("second/0001.tif").write_bytes(b"II*\0")
    encode()
    if not has_index:
        as_before_the_index("archive", [])
    assert "another file of that name" in encode("second", status=1)
    cli("restore", "archive", "back", status=0 if has_index else 1)
    assert tree("back") == tree("card")


def test_a_source_keeps_its_stored_name_whatever_comes_to_lie_beside_it():
    write_image("card/a.png", small(0))
    Path("card/b.jp2").write_bytes(b"a viewer's")
    encode()
    for seed, name in enumerate(["a.tif", "b.tif"]):
        write_image(f"card/{name}", small(seed + 1))
    Path("card/a.jp2").write_bytes(b"another")
    assert "2 done, 2 skipped" in encode()
    cli("restore", "archive", "back")
    assert tree("back") == tree("card")


def test_an_old_archive_with_two_files_for_a_name_gives_both_and_fails():
    write_image("card/0001.tif", small(0))
    encode()
    Path("archive/0001.tif").write_bytes(b"a stump")
    as_before_the_index("archive", ["0001.tif"])
    assert "gives both" in fails()
    assert sorted(contents("back").values()) == sorted([b"a stump", Path("card/0001.tif").read_bytes()])


def test_an_old_archive_is_taken_into_the_index():
    write_image("card/a.tif", small(0))
    Path("card/log.txt").write_text("sunny")
    encode()
    as_before_the_index("archive", ["log.txt"])
    assert "cannot be noticed" in cli("verify", "archive", "--against", "card")
    Path("card/log.txt").unlink()
    assert "1 skipped" in encode()
    assert "cannot be noticed" not in cli("verify", "archive")
    Path("archive/log.txt").unlink()
    assert "log.txt" in fails()


def test_an_old_cut_stack_is_no_conflict_with_its_copy():
    Path("card").mkdir()
    np.save("card/s.npy", np.array([small(0), small(1) + 0.5, small(2)]))
    encode()
    as_before_the_index("archive", ["s.npy"])
    cli("verify", "archive")
    cli("restore", "archive", "back")
    assert contents("back") == contents("card")


def test_a_stopped_run_does_not_look_whole(monkeypatch):
    for seed in range(3):
        write_image(f"card/{seed}.tif", small(seed))
    code = Encoder.__call__

    def stop(self, task, threads):
        if task.name == "2.tif":
            raise KeyboardInterrupt
        return code(self, task, threads)

    with monkeypatch.context() as patch:
        patch.setattr(Encoder, "__call__", stop)
        encode("card", "--threads", 1, status=1)
    assert "2.tif: FAILED: encode has not stored it" in fails() and len(tree("back")) == 2
    with Path("archive", INDEX_NAME).open("ab") as file:
        file.write(b'{"entry":{"form":"lossl')  # as a kill tears it
    Path("card/2.tif").unlink()
    assert "2.tif: an earlier run did not store it" in encode()
    cli("verify", "archive", "--against", "card")


@pytest.mark.parametrize("lost", ["day", f"day/{INDEX_NAME}", INDEX_NAME])
def test_a_later_run_does_not_cover_up_a_loss(lost):
    for seed, card in enumerate(["card", "second"]):
        write_image(f"{card}/day/{seed}.tif", small(seed))
        write_image(f"{card}/{seed}.tif", small(seed))
        encode(card)
    remove(f"archive/{lost}")
    assert "mscodec forget" in encode("second", status=1)
    fails()
    cli("forget", "archive")
    cli("verify", "archive")


def test_a_removal_can_be_meant(archived):
    for name in ("a.jp2", "day", "night/a.jp2", "log.txt"):
        remove(f"archive/{name}")
    assert cli("forget", "archive/a.jp2", "archive/day") == "a.tif: forgotten\nday: forgotten\n"
    assert "no index lists" in cli("forget", "archive/a.jp2", status=1)
    assert fails().count("FAILED") == 2
    assert cli("forget", "archive") == "night/a.tif: forgotten\nlog.txt: forgotten\n"
    assert cli("forget", "archive") == "Nothing is missing.\n"
    cli("restore", "archive", "rest")
    assert sorted(tree("rest")) == ["b.tif", "empty", "night", "s.tif"]
    cli("verify", "archive", "--against", "card", status=1)


def test_a_gap_in_a_recording():
    with mscodec.Recorder("archive", "4x4") as recorder:
        paths = [recorder.write(small(seed)) for seed in range(6)]
    cli("verify", "archive")
    for path in paths[2:4]:
        path.unlink()
    assert "000002 to 000003" in fails() and len(tree("back")) == 4
    cli("forget", paths[2])
    paths[0].unlink()
    assert "starts at 000001" in cli("verify", "archive")


def test_a_cards_own_numbers_may_have_gaps():
    for number in (1, 5):
        write_image(f"card/00000{number}.tif", small(number))
    cli("encode", "card", "archive", "--strip")
    as_before_the_index("archive", [])
    cli("verify", "archive")


def test_frames_coded_into_their_own_folder():
    write_image("card/a.tif", small(0))
    for _ in range(2):
        assert "left out" not in cli("encode", "card", "card")
    cli("verify", "card")


def test_a_later_layout_is_refused_by_name(archived):
    path = Path("archive", INDEX_NAME)
    path.write_bytes(path.read_bytes().replace(b'"index":1', b'"index":2'))
    assert "layout 2" in fails() and "layout 2" in encode(status=1)


def test_the_golden_archive_with_an_index():
    golden = Path(__file__).parent.parent / "golden" / "v3"
    assert "cannot be noticed" not in cli("verify", golden / "archive", "--against", golden / "card")
