"""The files that a kernel's key covers, in a made-up package that holds a copy of the module under test."""

import ast
import importlib.util
import shutil
from pathlib import Path

import pytest

import mscodec
from mscodec.support.jit import imports

FILES = {"__init__", "a/__init__", "a/b", "a/c", "d", "e", "stage/near"}
ALL_OF_A = {"a/__init__", "a/b", "a/c"}


@pytest.mark.parametrize("home", ["jit", "support/jit"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("from ..a.b import X", {"a/b"}),
        ("from . import near", {"stage/near"}),
        ("from .. import a", {"__init__", *ALL_OF_A}),
        ("from tiny.a.b import X", {"a/b"}),
        ("from tiny.a import b as other", {"a/__init__", "a/b"}),
        ("from tiny.a import *", ALL_OF_A),
        ("from tiny.e import X", {"e", "d"}),
        ("import tiny.a.b as b", {"a/b"}),
        ("import os, tiny.d as d, tiny.a as a  # three", {"d", *ALL_OF_A}),
        ("import tiny.a.b", FILES),
        ("import tiny", FILES),
        ("try:\n    from ..d import X\nfinally:\n    pass", {"d"}),
        ("def f():\n    import tiny.d as d", {"d"}),
        ("import os; from ..d import X; from .near import Y", {"d", "stage/near"}),
        ("if True: from ..d import X", {"d"}),
        ("from ..a import (\n    b,  # (the first)\n    c,\n)", ALL_OF_A),
        ("from ..a \\\r\n    import b, \\\r\n    c", ALL_OF_A),
        ("import tinyother.d as d\nfrom numpy import d\nfrom d import X", set()),
    ],
)
def test_every_form_of_import_is_followed(tmp_path, home, text, expected):
    root = tmp_path / "tiny"
    for name in [*FILES, f"{home}/imports"]:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / f"{name}.py").write_text("from tiny.d import X" if name == "e" else "")
    (root / "stage/kernels.py").write_bytes(text.encode())
    copy = shutil.copy(imports.__file__, root / home)
    specification = importlib.util.spec_from_file_location(f"tiny.{home.replace('/', '.')}.imports", copy)
    specification.loader.exec_module(module := importlib.util.module_from_spec(specification))
    found = module.reached_from(root / "stage/kernels.py")
    names = {file.relative_to(root).with_suffix("").as_posix() for file in found}
    assert names - {"stage/kernels", f"{home}/imports"} == expected


def test_the_pattern_finds_all_that_pythons_parser_finds_in_the_package():
    root = Path(mscodec.__file__).parent
    for file in root.rglob("*.py"):
        reached = imports.reached_from(file)
        for node in ast.walk(ast.parse(file.read_bytes())):
            if isinstance(node, ast.ImportFrom):
                start = file.parents[node.level - 1] if node.level else root.parent
                place = start.joinpath(*(node.module or "").split("."))
                for named in (place, *(place / alias.name for alias in node.names)):
                    for candidate in (named.with_suffix(".py"), named / "__init__.py"):
                        assert candidate in reached or not candidate.is_file(), (file, candidate)
