"""Whether an archive's cost grows in step with the files in one folder.

python benchmarks/archive.py [FILES]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from tables import print_table

COMMANDS = {
    "`encode --copy-others`": "encode card archive --copy-others --msfa none --transform direct --levels 0",
    "the same command again": "encode card archive --copy-others --msfa none --transform direct --levels 0",
    "`verify --against`": "verify archive --against card",
    "`restore`": "restore archive back",
}


def seconds_per_file(count: int) -> list[float]:
    """The files are tiny, so that little but the bookkeeping is timed. One in ten is a frame."""
    with tempfile.TemporaryDirectory() as folder:
        (card := Path(folder, "card")).mkdir()
        for number in range(count):
            if number % 10:
                (card / f"{number}.txt").write_text(str(number))
            else:
                np.save(card / f"{number}.npy", np.full((4, 4), number % 256, np.uint8))
        times = []
        for command in COMMANDS.values():
            start = time.perf_counter()
            arguments = [sys.executable, "-m", "mscodec", *command.split()]
            subprocess.run(arguments, cwd=folder, check=True, capture_output=True)
            times.append((time.perf_counter() - start) / count)
        return times


if __name__ == "__main__":
    many = int(sys.argv[1]) if sys.argv[1:] else 100_000
    seconds_per_file(10)  # compiles
    few, all_of_them = seconds_per_file(many // 10), seconds_per_file(many)
    print_table(
        ["Milliseconds per file", f"{many // 10:,} files", f"{many:,} files in one folder", "ratio"],
        (
            (name, f"{1000 * before:.2f}", f"{1000 * after:.2f}", f"{after / before:.2f}")
            for name, before, after in zip(COMMANDS, few, all_of_them, strict=True)
        ),
    )
