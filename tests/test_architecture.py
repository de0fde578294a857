"""Imports run one way, as docs/architecture.md draws them."""

import ast
import graphlib
import sys
from pathlib import Path

import pytest

import mscodec

ROOT = Path(mscodec.__file__).parent
SUPPORT = {"errors", "support"}
JPEG_2000 = {"dwt": set(), "ebcot": set(), "mct": set(), "codestream": {"dwt", "ebcot"}}
CORE = {*SUPPORT, *JPEG_2000, "camera", "codec"}
EDGES = {
    "io": set(),
    "report": {"tracing"},
    "zarr_codec": set(),
    "recording": {"archive", "io"},
    "plugins": {"archive", "recording"},
    "study": {"io", "report"},
    "archive": {"io", "report"},
    "cli": {"archive", "io", "recording", "report", "study", "tracing"},
}
ALLOWED = {
    **dict.fromkeys([*SUPPORT, "camera"], SUPPORT),
    **{name: SUPPORT | others for name, others in JPEG_2000.items()},
    "codec": CORE,
    "plain": CORE,  # of which it takes only what needs no numba; tests/plain checks that
    "tracing": CORE | {"plain"},
    **{name: CORE | others for name, others in EDGES.items()},
}
# Within these two groups, a part imports only from those before it.
LAYERS = {
    "camera": ["noise", "msfa", "demosaicking", "reflectance"],
    "codec": [
        "prediction",
        "denoising",
        "transforms",
        "fileformat",
        "arguments",
        "pipeline",
        "choosing",
        "api",
    ],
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
            if rest[0] == package and (order := LAYERS.get(package)):
                assert order.index(rest[1]) <= order.index(module.with_suffix("").parts[1])
        elif package not in EDGES:
            assert top in {"numpy", "numba", "llvmlite", "filelock", *sys.stdlib_module_names}
            assert top not in {"numba", "llvmlite", "filelock"} or module.parts[:2] == ("support", "jit")


def test_no_modules_import_each_other_in_a_circle():
    known = {module.with_suffix("").parts: module for module in MODULES}
    graph = {
        name: {
            tuple(path[1:][:end]) for path in imports(module) if path[0] == "mscodec" for end in (-1, None)
        }
        for name, module in known.items()
    }
    assert set(graphlib.TopologicalSorter(graph).static_order()) >= set(known)


def test_every_entry_at_the_top_has_its_place_above():
    assert {module.with_suffix("").parts[0] for module in MODULES} == set(ALLOWED)
    assert len(ALLOWED) <= 18
