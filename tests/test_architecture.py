"""Imports run one way, as docs/architecture.md draws them."""

import ast
import sys
from pathlib import Path

import pytest

import mscodec

ROOT = Path(mscodec.__file__).parent
SHARED = {"errors", "_base", "_text", "_threads", "_jit", "_linear"}
STAGES = {"msfa": set(), "mct": {"msfa"}, "dwt": set(), "ebcot": set(), "codestream": {"dwt", "ebcot"}}
CODEC = {"_record", "_source", "_file", "_info", "_metrics", "_encoding", "_decoding", "codec", "tracing"}
EDGES = {
    "io": set(),
    "report": set(),
    "zarr_codec": set(),
    "study": {"io", "report"},
    "archive": {"io", "report"},
    "cli": {"archive", "io", "report", "study"},
}
ALLOWED = {
    **dict.fromkeys(SHARED, SHARED),
    **{name: SHARED | others for name, others in STAGES.items()},
    **dict.fromkeys(CODEC, SHARED | set(STAGES) | CODEC),
    **{name: SHARED | set(STAGES) | CODEC | others for name, others in EDGES.items()},
}
MODULES = [
    path.relative_to(ROOT)
    for path in sorted(ROOT.rglob("*.py"))
    if path.parent != ROOT or path.name[:2] != "__"
]


def imports(module):
    """The dotted names that a module imports, anywhere in it, made absolute."""
    for node in ast.walk(ast.parse((ROOT / module).read_text("utf-8"))):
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
            assert top in {"numpy", "numba", "llvmlite", *sys.stdlib_module_names}
            assert top not in {"numba", "llvmlite"} or package == "_jit"
