"""One file beside `opj_compress`, and the first runs, which compile. Run nothing else beside it."""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import imagecodecs

import corpus
from tables import print_table
from timing import alternated, machine

DEMOSAIC = "decode a.jp2 a.npy --force --demosaic --method adaptive"


def command(folder: Path, arguments: str, cache: str | None = None) -> Callable[[], object]:
    """Python's bytecode is kept, as in an ordinary install. `cache` names a kernel cache of its own."""
    environment = os.environ | {
        "PYTHONDONTWRITEBYTECODE": "",
        "PYTHONPYCACHEPREFIX": str(folder / "bytecode"),
    }
    if cache:
        environment["MSCODEC_CACHE_DIR"] = str(folder / cache)
    return _process(folder, [sys.executable, "-m", "mscodec", *arguments.split()], env=environment)


def _process(folder: Path, words: list[str], **options: object) -> Callable[[], object]:
    return functools.partial(subprocess.run, words, cwd=folder, check=True, capture_output=True, **options)


def later_runs(folder: Path, encode: str) -> Iterator[list[str]]:
    calls = {
        "lossless `encode`": command(folder, encode),
        "`decode`": command(folder, "decode a.jp2 a.npy --force"),
        "`info`": command(folder, "info a.jp2"),
        "`--help`": command(folder, "--help"),
    }
    if has_peer := bool(shutil.which("opj_compress")):
        calls["`opj_compress`"] = _process(folder, ["opj_compress", "-i", "in.png", "-o", "peer.jp2"])
    for call in calls.values():
        call()
    times = alternated(list(calls.values()))
    for label, seconds in zip(calls, times, strict=True):
        yield [label, f"{seconds:.2f}", f"{seconds / times[-1]:.2f}" if has_peer else "not installed"]


def first_runs(folder: Path, encode: str) -> Iterator[list[str]]:
    with_ht = encode.replace("a.jp2", "a.jph")
    for label, arguments, cache in [
        ("lossless `encode`, with an empty cache", encode, "a"),
        ("`decode`, after that `encode`", "decode a.jp2 a.npy --force", "a"),
        ("`adaptive` demosaicking, after that `decode`", DEMOSAIC, "a"),
        ("lossy `encode`, which also decodes, with an empty cache", encode + " --bpp 1", "b"),
        ("lossless HTJ2K `encode`, with an empty cache", with_ht, "c"),
        ("HTJ2K `decode`, after that `encode`", "decode a.jph a.npy --force", "c"),
        ("lossy HTJ2K `encode`, with an empty cache", with_ht + " --bpp 1", "d"),
    ]:
        (seconds,) = alternated([command(folder, arguments, cache)], rounds=1)
        yield [label, f"{seconds:.2f} s"]


def main() -> None:
    parser = corpus.parser(__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the first runs")
    arguments = parser.parse_args()
    frame = corpus.chosen(arguments, "msfa")[0]
    print(machine([frame]))
    encode = "encode in.png a.jp2 --force --msfa {}x{}".format(*frame.msfa.shape)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if frame.group == "msfa" and frame.name.endswith(".png"):
            shutil.copy(corpus.DATA / "frames" / frame.name, folder / "in.png")
        else:
            (folder / "in.png").write_bytes(imagecodecs.png_encode(frame.image))
        print_table(
            ["Whole process", "seconds", "time relative to `opj_compress`"], later_runs(folder, encode)
        )
        if not arguments.quick:
            print_table(["First run", "Time"], first_runs(folder, encode))


if __name__ == "__main__":
    main()
