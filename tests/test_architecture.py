"""Imports run one way, as docs/architecture.md draws them."""

import ast
import graphlib
import sys
from pathlib import Path

import pytest

import mscodec

ROOT = Path(mscodec.__file__).parent
SHARED = {"errors", "base", "jit"}
STAGES = {
    "noise": set(),
    "msfa": {"noise"},
    "mct": {"msfa"},
    "prediction": {"msfa", "mct"},
    "demosaicking": {"msfa", "mct"},
    "dwt": set(),
    "ebcot": set(),
    "codestream": {"dwt", "ebcot"},
}
LAYERS = [
    "transforms",
    "fileformat",
    "arguments",
    "pipeline",
    "choosing",
    "codec",
    "tracing",
]  # from the bottom
EDGES = {
    "io": set(),
    "report": set(),
    "zarr_codec": set(),
    "recorder": {"io"},
    "study": {"io", "report"},
    "archive": {"io", "report"},
    "cli": {"archive", "io", "report", "study"},
}
ALLOWED = {
    **dict.fromkeys(SHARED, SHARED),
    **{name: SHARED | others for name, others in STAGES.items()},
    **{name: {*SHARED, *STAGES, *LAYERS[:index]} for index, name in enumerate(LAYERS)},
    **{name: {*SHARED, *STAGES, *LAYERS, *others} for name, others in EDGES.items()},
}
MODULES = [
    path.relative_to(ROOT)
    for path in sorted(ROOT.rglob("*.py"))
    if path.parent != ROOT or path.name[:2] != "__"
]


def imports(module):
    """The dotted names that a module imports, anywhere in it, made absolute."""
    tree = ast.parse((ROOT / module).read_text("utf-8"))
    tree.body = [node for node in tree.body if not ast.unparse(node).startswith("if TYPE_CHECKING")]
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ["mscodec", *module.parts][: -node.level] if node.level else []
            yield from (
                [*base, *(node.module.split(".") if node.module else []), alias.name] for alias in node.names
            )


@pytest.mark.parametrize("module", MODULES, ids=str)
def test_imports_run_one_way(module):
    package = module.parts[0].removesuffix(".py")
    for top, *rest in imports(module):
        if top == "mscodec" and not rest:
            assert package in ("archive", "cli")
        elif top == "mscodec":
            assert rest[0] in ALLOWED[package] | {package, "__version__"}
        elif package not in EDGES:
            assert top in {"numpy", "numba", "llvmlite", "filelock", *sys.stdlib_module_names}
            assert top not in {"numba", "llvmlite", "filelock"} or package == "jit"


def test_no_modules_import_each_other_in_a_circle():
    known = {module.with_suffix("").parts: module for module in MODULES}
    graph = {
        name: {
            tuple(path[1:][:end]) for path in imports(module) if path[0] == "mscodec" for end in (-1, None)
        }
        for name, module in known.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(known)


def test_the_top_holds_only_public_modules():
    assert [path.name for path in ROOT.glob("_[a-z]*")] == []
