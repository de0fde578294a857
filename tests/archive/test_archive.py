"""The archive's promise: what goes in comes back, and "done" is true."""

import hashlib
import json
import os
import shutil
import sys
import unicodedata
import zlib
from pathlib import Path, PureWindowsPath

import imagecodecs
import numpy as np
import PIL.Image
import pytest
import tifffile

import mscodec
from helpers import AWKWARD, DATA, assert_same, cli, frame, needs_data, needs_links, tree
from mscodec.archive import names, walk
from mscodec.archive.index import INDEX_NAME, OWN_NAMES, SEAL_NAME
from mscodec.archive.rebuild import kept_in
from mscodec.io import read_image, write_image

pytestmark = pytest.mark.usefixtures("here")
FRAME = frame(64, 96)
RAW = "--shape 32x48 --dtype"
BYTE_FOR_BYTE = {
    **dict.fromkeys(
        """drone_exif_xmp_gps.tif geotiff_nodata.tif description_imagej.tif description_json.tif
        description_ome.ome.tif per_frame_tags.tif internal_mask.tif pgm_comment.pgm envi_comments.hdr
        envi_gbk.hdr envi_one_band.raw envi_map.hdr envi_nodata.hdr envi_no_byte_order.hdr miniswhite.tif
        envi_trailing_bytes.hdr envi_other_extension/scan.hdr envi_beside_tiff/cube.hdr palette.tif rgb.tif
        imec_single_quotes/frame.raw ome_channels/C1.ome.tif preview_first.tif mixed/frame_0.bmp
        mixed/frame_3.dng png_text.png""".split(),  # noqa: SIM905
        "",
    ),
    **dict.fromkeys(
        ["per_frame_tags.tif", "imagej_one_ifd.tif", "stack_200.tif", "bigtiff.btf", "frames_first.npy"],
        "--pages frames",
    ),
    "mono12p.raw": f"{RAW} Mono12p",
    "mono12packed.raw": f"{RAW} Mono12Packed",
    "mono10p.raw": f"{RAW} Mono10p",
    "mipi12.raw": f"{RAW} RAW12",
    "mipi10_stride64.raw": f"{RAW} RAW10 --stride 64",
    "big_endian.raw": f"{RAW} >u2",
    "header_512.raw": f"{RAW} uint16 --skip 512",
    "five_frames.raw": f"{RAW} uint16 --pages frames",
}


def stack(path, count=5, **options):
    Path(path).parent.mkdir(exist_ok=True)
    tifffile.imwrite(path, np.array([FRAME + i for i in range(count)]), photometric="minisblack", **options)


def round_trip(*options, card="card"):
    printed = cli("encode", card, "archive", "--copy-others", "--verify", *options)
    cli("verify", "archive", "--against", card)
    cli("restore", "archive", "back")
    assert tree("back") == tree(card)
    return printed


def spoil(path, at):
    data = bytearray(Path(path).read_bytes())
    data[at] ^= 1
    Path(path).write_bytes(data)


@pytest.mark.parametrize("name", BYTE_FOR_BYTE)
def test_a_source_comes_back_byte_for_byte_and_costs_little(name):
    source, options = AWKWARD / name, BYTE_FOR_BYTE[name].split()
    cli("encode", source, "archive", "--verify", *options)
    cli("restore", "archive", "back")
    first = min(Path("archive").glob("*.jp2"))
    held = mscodec.info(first.read_bytes()).source
    assert source.name in held.names
    assert tree("back") == {name: tree(source.parent)[name] for name in held.names}
    whole = b"".join((source.parent / name).read_bytes() for name in held.names)
    assert (held.sha256, held.size) == (hashlib.sha256(whole).hexdigest(), len(whole))

    cli("encode", source, "bare", "--strip", *options)
    assert {mscodec.info(path.read_bytes()).version for path in Path("bare").glob("*.jp2")} == {1}
    if held.frames == 1:
        cost = first.stat().st_size - (Path("bare") / first.name).stat().st_size
        assert cost <= len(zlib.compress(kept_in(first.read_bytes()).share)) + 200


def test_a_card_of_every_awkward_file():
    shutil.copytree(AWKWARD, "card", ignore=shutil.ignore_patterns("cut_*", "*.b2nd", "*.mat", "*.h5"))
    Path("card/empty/folder").mkdir(parents=True)
    Path("card/._dark.tif").write_bytes(b"a Mac's")
    printed = round_trip("--pages", "frames")
    assert "mono12p.raw: not coded, so it is copied" in printed
    assert "0 done" in cli("encode", "card", "archive", "--copy-others", "--verify", "--pages", "frames")
    assert "0 done" in cli("restore", "archive", "back")


@needs_data
def test_a_real_recording():
    Path("card").mkdir()
    for path in (DATA / "frames").glob("imec5x5_*"):
        shutil.copy(path, "card")
    tifffile.imwrite("card/plain.tif", read_image("card/imec5x5_a.png").array)
    round_trip("--msfa", "5x5")


def test_a_folder_of_bands_with_masks_and_a_note():
    Path("leaf").mkdir()
    masked = np.dstack([FRAME, np.where(FRAME > 2000, 65535, 0).astype("u2")])
    for band, options in enumerate([{}, {"compression": "zlib"}, {"tile": (16, 16)}]):
        tifffile.imwrite(f"leaf/{band}.tif", masked, photometric="minisblack", extrasamples=[0], **options)
    Path("leaf/notes.txt").write_text("sunny")
    assert "Left out: 1 .txt (notes.txt)" in cli("encode", "leaf", "a.jp2")
    cli("encode", "leaf", "b.jp2", "--copy-others", "--verify")
    cli("restore", "b.jp2", "back")
    assert tree("back/leaf") == tree("leaf")


def test_bits_that_the_values_do_not_tell():
    Path("card").mkdir()
    np.save("card/zeros.npy", np.where(FRAME > 2000, FRAME, -0.0).astype(">f4").T)
    round_trip()


def test_a_lossy_file_restores_its_tags_around_the_decoded_pixels():
    source = AWKWARD / "drone_exif_xmp_gps.tif"
    cli("encode", source, "a.jp2", "--bpp", 7, "--verify", "--msfa", "4x4", "--transform", "none")
    assert Path("a.jp2").stat().st_size <= 32 * 48 * 7 / 8
    assert "lossy" in cli("restore", "a.jp2", "back")
    restored = Path("back") / source.name
    assert_same(tifffile.imread(restored), mscodec.decode(Path("a.jp2").read_bytes()))
    assert PIL.Image.open(restored).getexif().get_ifd(0x8825) == PIL.Image.open(source).getexif().get_ifd(
        0x8825
    )
    assert "do not fit" in cli("encode", source, "b.jp2", "--bpp", 1.6, "--msfa", "none")
    assert "not stored" in cli("info", "b.jp2") and source.name in cli("info", "a.jp2")


def test_strip_leaves_nothing_private():
    cli("encode", AWKWARD / "envi_map.hdr", "a.jp2", "--strip")
    facts = json.loads(cli("info", "--json", "a.jp2"))
    assert facts["source"] is None and "map" not in json.dumps(facts["metadata"])
    assert "what decode gives" in cli("restore", "a.jp2", "back")
    assert_same(read_image("back/a.tif").array, read_image(AWKWARD / "envi_map.hdr").array)


def test_nodata_is_named_as_at_risk():
    assert "-9999" in cli("encode", AWKWARD / "envi_nodata.hdr", "a.jp2", "--psnr", 50)


def test_what_cannot_be_restored_is_named_or_copied():
    Path("card").mkdir()
    tifffile.imwrite("card/a.tif", (FRAME >> 4).astype("u1"), compression="jpeg")
    assert "only the pixels are kept" in cli("encode", "card", "pixels")
    assert "copied" in round_trip()


@pytest.mark.parametrize("first", [[], ["--strip"]], ids=["with its source", "pixels alone"])
@pytest.mark.parametrize("target", [[], ["--bpp", 4], ["--psnr", 50]], ids=str)
def test_only_this_source_with_these_settings_is_skipped(first, target):
    for card, seed in {"one": 0, "two": 1}.items():
        write_image(f"{card}/a.tif", frame(64, 96, seed=seed))
    options = ["--msfa", "4x4", *target]
    cli("encode", "one", "archive", *options, *first)
    assert "1 skipped" in cli("encode", "one", "archive", *options, "--verify")
    before = tree("archive")
    others = [["--levels", 1], ["--msfa", "2x2"], ["--block-size", 32], ["--metadata", '{"a": 1}']]
    others += [[target[0], target[1] * 0.8]] if target else [["--bpp", 2], ["--transform", "klt"]]
    for card, more in [("two", []), *(("one", other) for other in others)]:
        printed = cli("encode", card, "archive", *options, *more, status=1)
        assert "another folder" in printed and "--force" not in printed
    assert tree("archive") == before


def test_a_second_card_overwrites_nothing():
    cli("encode", AWKWARD / "two_cards/card1", "archive")
    before = tree("archive")
    assert "2 failed" in cli("encode", AWKWARD / "two_cards/card2", "archive", status=1)
    assert all(tree("archive")[name] == before[name] for name in before.keys() - OWN_NAMES)
    cli("restore", "archive", "back")
    assert tree("back").items() > tree(AWKWARD / "two_cards/card1").items()


def test_an_archive_of_the_first_release_resumes():
    golden = AWKWARD.parent / "golden/v1/predict-cube.j2k"
    write_image("card/a.npy", mscodec.decode(golden.read_bytes()))
    Path("archive").mkdir()
    shutil.copy(golden, "archive/a.j2k")
    assert "pixels alone" in cli("encode", "card", "archive", "--format", "j2k")


def test_a_foreign_file_is_not_done():
    write_image("card/a.tif", FRAME)
    Path("archive").mkdir()
    Path("archive/a.jp2").write_bytes(imagecodecs.jpeg2k_encode(FRAME))
    assert "another program" in cli("encode", "card", "archive", status=1)


@needs_links
def test_a_dangling_link_is_not_done():
    write_image("card/a.tif", FRAME)
    Path("archive").mkdir()
    Path("archive/a.jp2").symlink_to("nowhere")
    assert "1 failed" in cli("encode", "card", "archive", status=1)


def test_decode_skips_only_its_own_result():
    write_image("card/a.tif", FRAME)
    cli("encode", "card", "archive")
    cli("decode", "archive", "small", "--reduce", 1)
    assert "1 skipped" in cli("decode", "archive", "small", "--reduce", 1)
    assert "another folder" in cli("decode", "archive", "small", status=1)
    Path("small/a.tif").write_bytes(b"")
    cli("decode", "archive", "small", "--reduce", 1, status=1)


def test_every_file_is_accounted_for():
    shutil.copytree(AWKWARD / "card_with_logs", "card")
    Path("card/preview.bmp").write_bytes(b"BM, but no more")
    Path("card/README").touch()
    getattr(os, "mkfifo", Path.touch)(Path("card/pipe"))  # no folder holds a pipe on Windows
    printed = cli("encode", "card", "archive")
    assert "1 done" in printed and "4 left out" in printed
    assert "1 .bmp (preview.bmp); 1 .dat (diag.dat); 2 without an extension" in printed


@needs_links
def test_linked_folders_are_followed_without_loops():
    write_image("elsewhere/a.tif", FRAME)
    Path("card").mkdir()
    Path("card/linked").symlink_to("../elsewhere")
    Path("elsewhere/again").symlink_to("../card")
    Path("card/up").symlink_to("..")
    assert cli("encode", "card", "archive").count("leads back") == 2
    assert [name for name in tree("archive") if ".mscodec-" not in name] == ["linked", "linked/a.jp2"]
    Path("card/loop.tif").symlink_to("loop.tif")
    assert "cannot follow the link" in cli("encode", "card", "archive", status=1)
    assert "loop.tif" in cli("encode", "card/loop.tif", "a.jp2", status=1)


@pytest.mark.parametrize(
    "command", ["encode card out", "verify archive", "restore archive out", "decode archive out"]
)
def test_an_unreadable_folder_is_a_failure(command, monkeypatch):
    write_image("card/a.tif", FRAME)
    write_image("card/locked/b.tif", FRAME)
    cli("encode", "card", "archive")
    listing = Path.iterdir

    def refuse(folder):  # root can read any folder
        if folder.name == "locked":
            raise PermissionError(13, "Permission denied")
        return listing(folder)

    monkeypatch.setattr(Path, "iterdir", refuse)
    assert "Permission denied" in cli(*command.split(), status=1)


def test_verify_covers_copies_their_list_and_the_boxes():
    write_image("card/a.tif", FRAME)
    Path("card/log.csv").write_text("time,gain")
    round_trip()
    for name, at in {"log.csv": 0, INDEX_NAME: 80, SEAL_NAME: -9, "a.jp2": 50}.items():
        spoil(f"archive/{name}", at)
        assert any(
            name in line and "FAILED" in line for line in cli("verify", "archive", status=1).split("\n")
        )
        spoil(f"archive/{name}", at)
    spoil("archive/log.csv", 0)
    assert "checksum" in cli("restore", "archive", "again", status=1) and list(tree("again")) == ["a.tif"]
    Path("archive/log.csv").unlink()
    assert "missing" in cli("verify", "archive", status=1)


@pytest.mark.parametrize("options", [{}, {"compression": "lzw"}], ids=str)
def test_a_stack_needs_all_its_frames(options):
    stack("card/s.tif", **options)
    round_trip("--msfa", "4x4")
    cli("restore", "archive/s_0003.jp2", "one")
    assert tree("one") == tree("card")
    Path("archive/s_0002.jp2").unlink()
    assert "frame 2" in cli("verify", "archive", status=1)
    assert "frame 2" in cli("restore", "archive", "again", status=1) and not tree("again")
    assert "not checked" in cli("verify", "archive/s_0001.jp2")
    assert "1 done, 4 skipped" in cli("encode", "card", "archive", "--msfa", "4x4", "--verify")


@pytest.mark.parametrize("name", ["cut_imagej.tif", "cut_stack.tif", "cut_lzw.tif"])
def test_a_cut_stack_is_coded_and_fails(name):
    Path("card").mkdir()
    shutil.copy(AWKWARD / name, "card")
    assert "cut short" in cli("encode", "card", "archive", "--msfa", "4x4", "--copy-others", status=1)
    assert list(Path("archive").glob("*.jp2"))
    cli("verify", "archive")
    cli("restore", "archive", "back")
    assert tree("back") == tree("card")


def test_a_stack_with_a_frame_that_cannot_be_coded():
    Path("card").mkdir()
    np.save("card/s.npy", np.array([FRAME, FRAME + 0.5, FRAME, FRAME, FRAME]))
    assert "4 of 5 frames are coded; page 1" in cli("encode", "card", "some", "--pages", "frames", status=1)
    round_trip("--pages", "frames")


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux counts a process's reads")
def test_a_stack_is_read_in_linear_time():
    def bytes_read(count):
        tifffile.imwrite(f"{count}.tif", np.zeros((count, 8, 8), "u1"), photometric="minisblack")
        before = int(Path("/proc/self/io").read_text().split()[1])
        cli("encode", f"{count}.tif", f"out{count}", "--msfa", "2x2", "--transform", "direct", "--verify")
        return int(Path("/proc/self/io").read_text().split()[1]) - before

    bytes_read(5)
    assert bytes_read(400) < 5 * bytes_read(100)


def test_copies_may_have_any_name():
    write_image("card/a.tif", FRAME)
    cli("encode", "card/a.tif", "card/a.jp2")
    odd = ["\u0142", "\u0141x"] if os.name == "nt" else [os.fsdecode(b"\xff"), os.fsdecode(b"\xfe")]
    for name in (*OWN_NAMES, ".0123456789abcdef.part", "a.jp2.copy", f"{odd[0]}.txt"):
        Path("card", name).write_text(ascii(name))
    shutil.copy2("card/a.tif", f"card/{odd[1]}.tif")
    round_trip()


def test_two_files_of_one_source_do_not_replace_each_other():
    write_image("card/a.tif", FRAME)
    cli("encode", "card/a.tif", "archive/a_small.jp2", "--bpp", 2)
    cli("encode", "card/a.tif", "archive/exact.jp2")
    assert "same name" in cli("restore", "archive", "back", "--force", status=1)
    assert tree("back") == tree("card")


def test_restore_replaces_nothing_without_force():
    write_image("card/a.tif", FRAME)
    cli("encode", "card", "archive")
    write_image("back/a.tif", FRAME + 1)
    assert "another folder" in cli("restore", "archive", "back", status=1)
    assert_same(read_image("back/a.tif").array, FRAME + 1)
    cli("restore", "archive", "back", "--force")
    assert tree("back") == tree("card")


def test_awkward_paths():
    write_image("dir [B]/a.tif", FRAME)
    cli("encode", "dir [B]/*.tif", "dir [B]/run_2020.01.02")
    cli("encode", "dir [B]/a.tif", "out.v2/")
    cli("decode", "dir [B]/*/*.jp2", "tiffs.2")
    assert Path("out.v2/a.jp2").is_file() and Path("tiffs.2/run_2020.01.02/a.tif").is_file()


def test_an_output_inside_the_input():
    write_image("card/a.tif", FRAME)
    Path("card/log.txt").touch()
    for _ in range(2):
        cli("encode", "card", "card/archive", "--copy-others")
    assert sorted(tree("card/archive")) == [INDEX_NAME, SEAL_NAME, "a.jp2", "log.txt"]
    assert "never replaced" in cli("encode", "card", "card", "--copy-others", status=1)


def test_accents_written_either_way():
    composed, apart = (unicodedata.normalize(form, "été") for form in ("NFC", "NFD"))
    write_image(f"mac/{apart}/{apart}.tif", FRAME)
    Path(f"mac/{apart}/{apart}.txt").touch()
    shutil.copytree(f"mac/{apart}", f"linux/{composed}")
    for extension in ("tif", "txt"):
        Path(f"linux/{composed}/{apart}.{extension}").rename(f"linux/{composed}/{composed}.{extension}")
    cli("encode", "mac", "archive", "--copy-others")
    assert "0 done, 2 skipped" in cli("encode", "linux", "archive", "--copy-others")
    twins = names.output_places([(Path(f"{name}.tif"), None) for name in (composed, apart)], ".jp2")
    assert len({walk.folded(name) for name in twins}) == 2


def test_inputs_on_two_drives():
    paths = [PureWindowsPath(p) for p in (r"D:\card\a.tif", r"E:\card\a.tif", r"\\nas\flights\a.tif")]
    assert walk.common_folder([path.parent for path in paths]) is None
    places = [walk.place_of(path, None).as_posix() for path in paths]
    assert places == ["D/card/a.tif", "E/card/a.tif", "nas/flights/a.tif"]


def test_an_archive_in_htj2k():
    stack("card/s.tif", 2)
    round_trip("--msfa", "4x4", "--coder", "ht")
    assert mscodec.info(Path("archive/s_0001.jph").read_bytes()).coder == "ht"
    assert "2 skipped" in cli("encode", "card", "archive", "--msfa", "4x4", "--format", "jph")
    write_image("a.tif", FRAME)
    for name in ("a.jph", "a.jhc"):
        cli("encode", "a.tif", name)
        assert mscodec.info(Path(name).read_bytes()).coder == "ht"
    assert ".jph" in cli("encode", "a.tif", "a.jp2", "--coder", "ht", status=1)


@pytest.mark.parametrize("options", [[], ["--copy-others"]])
def test_the_progress_bar_counts_frames_and_not_the_other_files(options):
    write_image("card/a.tif", FRAME)
    write_image("card/b.tif", FRAME)
    Path("card/notes.txt").write_text("field 3")
    assert " 2/2" in cli("encode", "card", "archive", *options)
