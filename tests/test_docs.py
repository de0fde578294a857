"""The documents' code runs, their links lead somewhere, and the reference is complete."""

import doctest
import importlib
import re
import runpy
import shlex
from pathlib import Path

import pytest

import mscodec
from helpers import assert_same, cli, frame, tree
from mscodec.cli import main
from mscodec.io import read_image, write_image

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def code(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL)


def test_the_guides_numbers():
    chapters = sorted(ROOT.glob("docs/guide/[0-9]*.md"), key=lambda page: int(page.name.split("-")[0]))
    session = "\n".join(block for page in chapters for block in code(page, "pycon"))
    result = doctest.DocTestRunner().run(doctest.DocTestParser().get_doctest(session, {}, "guide", None, 0))
    assert result.attempted > 30 and not result.failed


def test_the_guides_figures_come_from_its_script():
    drawn = runpy.run_path(ROOT / "docs" / "guide" / "figures.py")["figures"]()
    assert set(drawn) == {path.stem for path in ROOT.glob("docs/guide/*.png")}


def test_from_camera_to_archive(here):
    page = "docs/camera-to-archive.md"
    Path("camera.toml").write_text(code("docs/cameras.md", "toml")[0])
    for index in (1, 2, 3):
        write_image(f"card/000{index}.tif", frame(msfa="2x2", seed=index))
    for line in "".join(code(page, "sh")).splitlines():
        cli(*shlex.split(line)[1:])
    assert tree("back") == tree("card")
    assert_same(read_image("pictures/0003.png").array, frame(msfa="2x2", seed=3))
    assert read_image("cube.hdr").array.shape == (96, 128, 4)
    for example in code(page, "python"):
        exec(example, {})
    assert len(list(Path("run").glob("*.jph"))) == 3


def test_the_readmes_example(here):
    write_image("frame.tif", image := frame())
    exec(*code("README.md", "python"), names := {})
    assert_same(mscodec.decode(names["data"]), image)
    assert names["cube"].shape == (96, 128, 16)
    assert_same(names["run"][0], image)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target in re.findall(r"\]\(([^)#]+)", page.read_text("utf-8")):
        assert (page.parent / target).exists()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_source_files_that_a_page_names_exist(page):
    for name in re.findall(r"`([\w/]+\.py)`", page.read_text("utf-8")):
        assert (ROOT / name).exists() or (ROOT / "mscodec" / name).exists()


def test_the_reference_names_all_that_is_public():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    modules = [
        mscodec,
        *(importlib.import_module(f"mscodec.{name}") for name in ("io", "report", "study", "tracing")),
    ]
    names = {name for module in modules for name in module.__all__ if getattr(module, name)}
    names |= {
        *main.commands,
        *(
            option
            for command in main.commands.values()
            for p in command.params
            for option in p.opts
            if option[0] == "-"
        ),
    }
    assert {name for name in names if name not in text} == set()
