"""What only a fresh process can show of memory: its peak."""

import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import corpus
import mscodec

_MODES = {
    "lossless": {},
    "1 bpp": {"bpp": 1},
    "45 dB": {"psnr": 45},
    "1 bpp, `best`": {"bpp": 1, "effort": "best"},
}
# Linux only: it can reset the peak, so that loading the kernels and the input does not count.
_MEASURE = """
import json, re, sys, time, numpy as np, mscodec
from pathlib import Path
path, msfa, options = Path(sys.argv[1]), mscodec.MSFA(**json.loads(sys.argv[2])), json.loads(sys.argv[3])
def status(name):
    return 1024 * int(re.search(name + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
image = np.load(path.with_suffix(".npy"), mmap_mode="r")
mscodec.decode(mscodec.encode(np.array(image[:600, :600]), msfa, **options))
given = path.read_bytes() if path.suffix == ".jp2" else np.array(image)
Path("/proc/self/clear_refs").write_text("5")
idle, times = status("VmRSS"), []
for _ in range(3):
    start = time.perf_counter()
    mscodec.decode(given) if path.suffix == ".jp2" else mscodec.encode(given, msfa, **options)
    times.append(time.perf_counter() - start)
print(json.dumps([(status("VmHWM") - idle) / image.size, min(times) / image.size]))
"""


def growth(frame: corpus.Frame) -> Iterator[tuple[str, ...]]:
    if sys.platform != "linux":
        return
    rows, columns = (
        size - size % period for size, period in zip(frame.image.shape, frame.msfa.shape, strict=True)
    )
    images = {"one": frame.image, "ten": np.tile(frame.image[:rows, :columns], (5, 2))}
    with tempfile.TemporaryDirectory() as folder:
        for label, options in _MODES.items():
            for name, image in images.items():
                np.save(Path(folder) / name, image)
                (Path(folder) / f"{name}.jp2").write_bytes(mscodec.encode(image, frame.msfa, **options))
            for action, suffix in {"encode": "npy", "decode": "jp2"}.items():
                arguments = json.dumps(frame.msfa.to_dict()), json.dumps(options)
                (memory, usual), (memory_ten, ten) = (
                    json.loads(
                        subprocess.check_output(
                            [sys.executable, "-c", _MEASURE, f"{folder}/{name}.{suffix}", *arguments]
                        )
                    )
                    for name in images
                )
                yield f"{action}, {label}", f"{memory:.1f}", f"{memory_ten:.1f}", f"{ten / usual - 1:+.0%}"
