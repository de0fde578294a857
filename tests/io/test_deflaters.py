"""Exactness under either deflate library, and the golden files of the skeletons that version 3 added.

The golden files named ng_* were saved by Pillow and libpng, running on zlib-ng.
"""

import zlib

import imagecodecs
import numpy as np
import PIL.features
import PIL.Image
import pytest
from zlib_ng import zlib_ng

import mscodec
from helpers import AWKWARD, cli, needs_classic_zlib, run_python
from mscodec.io import files
from mscodec.io.formats import deflaters, deflating, linked_zlib, png
from readers import arrays, scan

GOLDEN = AWKWARD.parent / "golden/v3/sources-deflate"
SOURCES = sorted(path for path in GOLDEN.iterdir() if path.suffix != ".jp2")
FRAME = (np.arange(300)[:, None] // 3 + np.random.default_rng(0).integers(0, 6, (300, 400))).astype("u1")


def use_zlib_ng(monkeypatch):
    for module in (deflaters, deflating):
        monkeypatch.setattr(module, "PYTHONS", deflaters.PACKAGED_NG)


def exact_with(path, skeleton):
    """The names of the deflaters that give the file's own bytes."""
    source, target, names = scan(path), path.with_name("rebuilt"), []
    for deflater in deflating.at_hand():
        rebuild = files.rebuilder_named(source.parts[0].rebuilder).rebuild
        rebuild(skeleton, iter(arrays(source)), target, mscodec.Limits(), deflater)
        names += [deflater.name] * (target.read_bytes() == path.read_bytes())
    return names


def test_a_substituted_zlib_is_not_listed_twice():
    code = (
        "import sys; from zlib_ng import zlib_ng; sys.modules['zlib'] = zlib_ng\n"
        "from mscodec.io.formats.deflating import at_hand\n"
        "names = [deflater.name for deflater in at_hand()]\n"
        "assert names[0] == 'zlib-ng ' + zlib_ng.ZLIBNG_VERSION and len(set(names)) == len(names), names\n"
    )
    run_python(code, check=True)
    assert deflating.at_hand()[0].start is zlib.compressobj


@pytest.mark.parametrize("name", ["a.png", pytest.param("a.tif", marks=needs_classic_zlib)])
@pytest.mark.parametrize("is_coded_under_ng", [False, True])
def test_classic_files_come_back_under_zlib_ng(here, monkeypatch, name, is_coded_under_ng):
    PIL.Image.fromarray(FRAME).save(name, compression="tiff_adobe_deflate")
    if is_coded_under_ng:
        use_zlib_ng(monkeypatch)
    skeleton = scan(here / name).parts[0].skeleton()
    use_zlib_ng(monkeypatch)
    assert exact_with(here / name, skeleton)


def test_hidden_libraries_still_deflate(monkeypatch):
    for name in ("classic", "ng"):
        monkeypatch.setattr(linked_zlib, name, lambda: None)
    use_zlib_ng(monkeypatch)
    data = FRAME.tobytes()
    streams = [deflater.compress(data) for deflater in deflating.at_hand()]
    assert imagecodecs.zlib_encode(data, 6) in streams and zlib_ng.compress(data) in streams
    for deflater in deflating.at_hand():
        for recipe in (deflating.Recipe(memory=9), deflating.Recipe(deflating.ZLIB_NG_BY_ROWS)):
            assert zlib.decompress(recipe.deflate(data, deflater)) == data


@pytest.mark.parametrize("mode", ["L", "I;16", "P", "RGB"])
def test_pillow_stands_in_for_a_hidden_zlib_ng(here, monkeypatch, mode):
    """Whichever library this Pillow has, only Pillow itself gives its bytes for the recipe below."""
    monkeypatch.setattr(linked_zlib, "ng", lambda: None)
    monkeypatch.setattr(PIL.features, "version", lambda name: "1.3.1.zlib-ng")
    PIL.Image.fromarray(FRAME).convert(mode).save(path := here / "a.png")
    source = scan(path)
    skeleton = bytearray(source.parts[0].skeleton())
    skeleton[1] = deflating.ZLIB_NG_BY_ROWS
    png.rebuild(bytes(skeleton), iter(arrays(source)), here / "b.png", mscodec.Limits())
    assert (here / "b.png").read_bytes() == path.read_bytes()


@needs_classic_zlib
def test_a_skeleton_from_a_machine_with_zlib_ng_comes_back(here):
    """Format version 2 says just "zlib" for whichever library Python had."""
    (path := here / "a.png").write_bytes(imagecodecs.png_encode(FRAME))
    skeleton = scan(path).parts[0].skeleton()
    files.rebuilder_named("png").rebuild(
        skeleton, iter([FRAME]), path, mscodec.Limits(), deflaters.PACKAGED_NG
    )
    assert deflaters.PACKAGED_NG.name in exact_with(path, skeleton) and "zlib" not in exact_with(
        path, skeleton
    )


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.name)
def test_a_golden_source_is_recognised(here, source):
    (path := here / source.name).write_bytes(source.read_bytes())
    part = scan(path).parts[0]
    module = files.rebuilder_named(part.rebuilder)
    assert exact_with(path, part.skeleton()) and module.version_of(part.skeleton()) == 3


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.name)
def test_a_golden_file_restores(here, source):
    coded = sorted(GOLDEN.glob(f"{source.stem}*.jp2"))
    assert {mscodec.info(path.read_bytes()).version for path in coded} == {3}
    cli("restore", GOLDEN / f"{source.stem}*.jp2", "back")
    assert (here / "back" / source.name).read_bytes() == source.read_bytes()
