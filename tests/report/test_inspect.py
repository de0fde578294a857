"""The inspection page, in a real browser."""

import json
import re
import shutil

import numpy as np
import pytest

import mscodec
from helpers import DATA, cli, cube, frame, needs_data, needs_program
from mscodec.codec.fileformat.file import File
from mscodec.io import write_image
from mscodec.report.anatomy import Anatomy

pytestmark = pytest.mark.usefixtures("here")
HOSTILE = '</script><img src=x onerror="document.title=1"><script>document.title=1</script>'


@needs_program("chromium")
def test_the_page_works_alone_and_text_stays_text(here):
    playwright = pytest.importorskip("playwright.sync_api")
    write_image("<b>a.png", frame(200, 240))
    cli(
        "inspect",
        "<b>a.png",
        "a.html",
        "--msfa",
        "dither16",
        "--bpp",
        2,
        "--metadata",
        json.dumps({HOSTILE: HOSTILE}),
    )
    with (
        playwright.sync_playwright() as driver,
        driver.chromium.launch(executable_path=shutil.which("chromium")) as browser,
    ):
        page, problems, requests = browser.new_page(), [], []
        page.on("console", problems.append)
        page.on("pageerror", problems.append)
        page.on("request", lambda request: requests.append(request.url))
        page.goto((here / "a.html").as_uri())
        assert page.title() == "<b>a.png" and HOSTILE in page.inner_text("body")
        assert page.locator("h2").all_inner_texts() == [
            "The file", "Planes", "The matrix", "Subbands and bits", "One block, pass by pass",
            "Where the bytes went", "Boxes and markers", "Quality",
        ]  # fmt: skip
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 0)")
        pictures = []
        for step in (1, 4):
            page.fill("#pass", str(step))
            assert page.inner_text("#states figure:visible").startswith(f"Pass {step} of")
            pictures.append(page.locator("#states").screenshot())
        assert pictures[0] != pictures[1]
        assert not problems and [url for url in requests if not url.startswith("data:")] == [page.url]


@pytest.mark.parametrize(
    "options",
    [{}, {"bpp": 3, "tile_size": 50, "layers": 2}, {"bpp": 4, "container": "jpx"}, {"coder": "ht"}],
    ids=str,
)
def test_the_anatomy_accounts_for_every_byte(options):
    trace = mscodec.trace(frame(), "dither16", **options)
    anatomy = Anatomy.of(File.open(trace.data), None)
    assert sum(anatomy.by_kind.values()) == len(trace.data)
    assert sum(anatomy.by_component.values()) == sum(packet.body_length for packet in trace.packets)
    assert all(trace.data[part.offset :][:2] == b"\xff\x5c" for part in anatomy.parts if part.name == "QCD")
    assert (
        sum(part.size for part in anatomy.parts if not part.name.startswith("box"))
        == len(trace.data) - anatomy.by_kind["boxes"]
    )


def test_an_ht_block_is_shown_with_its_streams(here):
    trace = mscodec.trace(frame(), transform="none", coder="ht")
    story = Anatomy.of(File.open(trace.data), None).block
    (block,) = (block for block in trace.blocks if np.array_equal(block.quantised, story.states[-1]))
    magsgn, rest = map(int, re.findall(r"(\d+) (?:bytes )?of M", story.captions[1]))
    assert magsgn + rest == len(block.data) and magsgn == pytest.approx(
        len(block.cleanup().magsgn) / 8, rel=0.01
    )
    (here / "a.jph").write_bytes(trace.data)
    cli("inspect", "a.jph", "a.html")
    page = (here / "a.html").read_text("utf-8")
    assert "ht (HTJ2K)" in page and "Pass 1 of 1: HT cleanup of bit-plane 0" in page


@needs_data
def test_other_programs_ht_blocks_are_followed_pass_by_pass():
    captions = ""
    for path in sorted((DATA / "conformance-ht").glob("*.j2k")):
        story = Anatomy.of(File.open(path.read_bytes()), None).block
        assert len(story.states) == len(story.captions) > 1 and story.states[-1].any()
        captions += "".join(story.captions)
    assert all(name in captions for name in ("HT cleanup", "HT SigProp", "HT MagRef"))


@pytest.mark.parametrize(
    "image",
    [np.zeros((1, 1), "u1"), np.full((40, 3), 7, "u2"), cube(30, 30, 40)],
    ids=["one pixel", "flat", "cube"],
)
def test_odd_images(image, here):
    np.save("a.npy", image)
    cli("inspect", "a.npy", "a.html")
    assert "The error is zero everywhere" in (here / "a.html").read_text("utf-8")


@needs_data
@pytest.mark.parametrize(
    "path",
    [
        "frames/imec5x5_a.png",
        "part2/klt16_openjpeg231.j2k",
        "conformance/file9.jp2",
        "conformance-ht/ds0_hm_06_b11.j2k",
        "conformance-ht/ds0_ht_03_b11.j2k",
        *(f"conformance/p{n}.j2k" for n in ("0_03", "0_06", "0_13", "1_05", "1_07")),
    ],
)
def test_real_files_give_a_page_under_10_mb(path, here):
    cli("inspect", DATA / path, "a.html")
    assert "SIZ" in (here / "a.html").read_text("utf-8") and (here / "a.html").stat().st_size < 10_000_000
