"""Times `open_frames`: iterating against OpenJPH, and opening a long recording. Keep the machine idle."""

import os
import pickle
import tempfile
import time
import tracemalloc
from collections import deque
from pathlib import Path

import numpy as np

import corpus
import mscodec
from tables import print_table, spread
from throughput import moving, openjph
from timing import alternated, cores_at_work, machine

FRAMES, REGION = 30, np.s_[400:528, 400:528]
WAYS = {
    "iterating, 1 thread": (1, lambda run: deque(run, maxlen=0)),
    "iterating, 2 threads": (2, lambda run: deque(run, maxlen=0)),
    "`run[:]`, 2 threads": (2, lambda run: run[:]),
    "128 x 128 pixels of each frame, 2 threads": (2, lambda run: run[:, *REGION]),
}


def record(frame: corpus.Frame, folder: str) -> None:
    images = moving(frame)
    with mscodec.Recorder(folder, frame.msfa, bit_depth=frame.bit_depth) as recorder:
        for number in range(FRAMES):
            recorder.write(images[number % len(images)])


def seconds_per_frame(frame: corpus.Frame) -> np.ndarray:
    """OpenJPH's, and then ours in each way. Only ours includes reading the files and checking them."""
    decode = openjph(frame)[1]
    with tempfile.TemporaryDirectory() as folder:
        record(frame, folder)
        uses = [(use, mscodec.open_frames(folder, threads=threads)) for threads, use in WAYS.values()]
        calls = [lambda use=use, run=run: use(run) for use, run in uses]
        return alternated([lambda: deque((decode() for _ in range(FRAMES)), maxlen=0), *calls], 5) / FRAMES


def frames_in_memory(frame: corpus.Frame) -> float:
    """The peak while a slow loop iterates on two threads, in units of one decoded frame."""
    with tempfile.TemporaryDirectory() as folder:
        record(frame, folder)
        run = mscodec.open_frames(folder, threads=2)
        tracemalloc.start()
        for _ in run:
            time.sleep(0.02)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
    return peak / frame.image.nbytes


def opening(count: int) -> list[str]:
    data = mscodec.encode(np.zeros((8, 8), np.uint16), "dither16", coder="ht", metadata={"time": 1.5})
    with tempfile.TemporaryDirectory() as folder:
        for number in range(count):
            Path(folder, f"{number:06}.jph").write_bytes(data)
        listing, opened = alternated(
            [lambda: [entry.stat() for entry in os.scandir(folder)], lambda: mscodec.open_frames(folder)], 3
        )
        run = mscodec.open_frames(folder)
        (headers,) = alternated([lambda: list(run.metadata)], 1)
    size = len(pickle.dumps(run))
    return [f"{count:,}", f"{opened:.2f}", f"{opened / listing:.1f}", f"{headers:.1f}", f"{size / 1e3:.0f}"]


def main() -> None:
    parser = corpus.parser(__doc__)
    parser.add_argument("--only", choices=("decoding", "opening"), help="make only that table")
    arguments = parser.parse_args()
    frames = corpus.chosen(arguments, "msfa")
    print(machine(frames))
    if arguments.only != "opening":
        peer, *times = np.transpose([seconds_per_frame(frame) for frame in frames])
        print_table(
            ["Lossless HTJ2K, `auto`", "times as fast as OpenJPH", f"frames a second, {frames[0].name}"],
            ([way, spread(peer / own), f"{1 / own[0]:.0f}"] for way, own in zip(WAYS, times, strict=True)),
        )
        print(f"Meanwhile two busy threads did {cores_at_work():.2f} times the work of one.")
        print(f"Iterating took the memory of {frames_in_memory(frames[0]):.0f} frames.\n")
    if arguments.only != "decoding":
        header = ["seconds to open", "relative to a listing", "seconds for all `metadata`", "pickle, kB"]
        print_table(["Files", *header], map(opening, (1000, 100_000)))


if __name__ == "__main__":
    main()
