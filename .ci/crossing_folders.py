"""The crossings of check-windows. Each system leaves a card, its archive and a recording for the other.

python crossing_folders.py FOLDER write|read...
"""

import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import tifffile

import mscodec

HERE = sys.platform
OTHER = {"linux": "win32", "win32": "linux"}[HERE]
AWKWARD = next((Path(__file__).parent.parent / "tests").rglob("awkward"))
FRAMES = np.random.default_rng(0).integers(0, 4096, (3, 64, 96), np.uint16)
TICK = 100  # nanoseconds: Windows keeps no finer time


def run(*arguments):
    subprocess.run([sys.executable, "-m", "mscodec", *map(str, arguments)], check=True)


def tree(folder):
    return {
        path.relative_to(folder).as_posix(): path.is_file()
        and (path.read_bytes(), path.stat().st_mtime_ns // TICK)
        for path in folder.rglob("*")
    }


def write(folder):
    card = folder / HERE / "card"
    (day := card / "Día 2 снимки").mkdir(parents=True)
    (card / "empty").mkdir()
    (card / "Log.TXT").write_bytes(b"one\r\ntwo\n\x1a")
    tifffile.imwrite(card / "Frame.TIF", FRAMES[0])
    tifffile.imwrite(day / "stack.tif", FRAMES, compression="lzw", imagej=True, metadata={"axes": "TYX"})
    for name in ("png_text.png", "envi_map.hdr", "envi_map.raw", "recording.b2nd"):
        shutil.copyfile(AWKWARD / name, day / name)
    run("encode", card, folder / HERE / "archive", "--copy-others", "--verify")
    with mscodec.Recorder(folder / HERE / "run", "4x4") as recorder:
        for frame in FRAMES:
            recorder.write(frame)


def read(folder):
    card, archive, recording = (folder / OTHER / name for name in ("card", "archive", "run"))
    run("verify", archive, "--against", card)
    run("restore", archive, back := folder / HERE / "back")
    assert tree(back) == tree(card), "the restored card differs"

    # Each goes on where the other system stopped.
    shutil.copytree(archive, archive := folder / HERE / "continued archive")
    shutil.copytree(recording, recording := folder / HERE / "continued run")
    tifffile.imwrite(back / "later.tif", FRAMES[1])
    run("encode", back, archive, "--copy-others")
    run("verify", archive, "--against", back)
    with mscodec.Recorder(recording, "4x4") as recorder:
        recorder.write(FRAMES[0])
    run("verify", recording)
    decoded = [mscodec.decode(path.read_bytes()) for path in sorted(recording.iterdir())]
    assert np.array_equal(decoded, [*FRAMES, FRAMES[0]]), "the recording differs"


if __name__ == "__main__":
    for step in sys.argv[2:]:
        {"write": write, "read": read}[step](Path(sys.argv[1]))
        print(f"ok     {HERE} {step}", flush=True)
