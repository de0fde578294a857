"""The MQ coder beside OpenJPEG and Grok, and memory. Run nothing else beside it."""

import cProfile
import functools
import os
import pstats
import re
import shutil
import subprocess
import tempfile
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path

import imagecodecs
import numpy as np

import corpus
import mscodec
import peers
import processes
from tables import print_table, spread
from timing import ROUNDS, alternated, machine

CASES = (
    "lossless encode, `none`",
    "lossy encode, `none`",
    "lossless encode, `auto`",
    "lossless decode",
    "lossy decode",
)
CASES += ("lossy encode, `auto`", "lossless decode, `auto`", "lossy decode, `auto`")
PEERS_CASE = (0, 1, 0, 2, 3, 1, 2, 3)  # each case's row among a peer's four timings
STAGES = {
    "planes": "msfa/planes",
    "spectral transform": "mct/|prediction/|transforms/|linear|linalg",
    "wavelet": "dwt/",
    "estimates": "estimate|survey",
    "block coder": "block_(en|de)coder",
    "rate control, packets": "rate|packets/",
}


def our_calls(frame: corpus.Frame, threads: int) -> list[Callable[[], object]]:
    encode = functools.partial(
        mscodec.encode, frame.image, frame.msfa, bit_depth=frame.bit_depth, threads=threads
    )
    encoders = [
        functools.partial(encode, transform=name, bpp=bpp) for name in ("none", "auto") for bpp in (None, 1)
    ]
    decoders = [functools.partial(mscodec.decode, encoder(), threads=threads) for encoder in encoders]
    return [*encoders[:3], *decoders[:2], encoders[3], *decoders[2:]]


def openjpeg_calls(frame: corpus.Frame, threads: int, lossy: bytes) -> list[Callable[[], object]]:
    """The same planes, levels and block size; its lossy file has the PSNR of ours."""
    quality = mscodec.psnr(frame.image, mscodec.decode(lossy), frame.bit_depth)
    options = {"resolutions": mscodec.info(lossy).levels + 1, "numthreads": threads}
    encode = functools.partial(peers.openjpeg, peers.planes_of(frame), frame.bit_depth, **options)
    encoders = [encode, functools.partial(encode, reversible=False, level=quality)]
    return [
        *encoders,
        *(
            functools.partial(imagecodecs.jpeg2k_decode, encoder(), numthreads=threads)
            for encoder in encoders
        ),
    ]


def grok_times(frame: corpus.Frame, threads: int, levels: int) -> list[float]:
    """Its commands' least times, less what they take for a tiny image."""

    def timed(planes: np.ndarray, folder: Path) -> np.ndarray:
        planes.transpose(2, 0, 1).tofile(folder / "in.rawl")
        layout = "{1},{0},{2},{3},u".format(*planes.shape, frame.bit_depth)
        encode = ["grk_compress", "-i", "in.rawl", "-F", layout, "-n", str(levels + 1), "-Y", "0"]
        commands = [[*encode, "-o", "a.j2k"], [*encode, "-o", "b.j2k", "-I", "-r", str(frame.bit_depth)]]
        commands += [["grk_decompress", "-i", name, "-o", "out.rawl"] for name in ("a.j2k", "b.j2k")]
        run = functools.partial(subprocess.run, cwd=folder, capture_output=True, check=True)
        return alternated([functools.partial(run, [*command, "-H", str(threads)]) for command in commands])

    with tempfile.TemporaryDirectory() as folder:
        planes = peers.planes_of(frame)
        return list(timed(planes, Path(folder)) - timed(planes[:32, :32, :1], Path(folder)))


def compare(frames: list[corpus.Frame], threads: int) -> Iterator[list[str]]:
    ours, openjpeg, grok = [], [], []
    for frame in frames:
        calls = our_calls(frame, threads)
        times = alternated(calls + openjpeg_calls(frame, threads, lossy := calls[1]()))
        ours.append(times[: len(CASES)])
        openjpeg.append(times[len(CASES) :][list(PEERS_CASE)])
        if shutil.which("grk_compress"):
            grok.append(np.array(grok_times(frame, threads, mscodec.info(lossy).levels))[list(PEERS_CASE)])

    ours = np.array(ours)
    for index, case in enumerate(CASES):
        rivals = [
            spread(np.array(peer)[:, index] / ours[:, index]) if peer else "not installed"
            for peer in (openjpeg, grok)
        ]
        yield [case, *rivals, f"{1 / ours[0, index]:.1f}"]
    for label, (auto, none) in {"lossless": (2, 0), "lossy": (5, 1)}.items():
        yield [
            f"time of {label} encode, `auto` divided by `none`",
            spread(ours[:, auto] / ours[:, none]),
            "",
            "",
        ]


def breakdown(frame: corpus.Frame) -> Iterator[list[str]]:
    for case, call in zip(CASES, our_calls(frame, 1), strict=True):
        call()
        profile = cProfile.Profile()
        for _ in range(ROUNDS):
            profile.runcall(call)
        spent: Counter[str] = Counter()
        for (file, _, _), (_, _, seconds, _, _) in pstats.Stats(profile).stats.items():
            spent[
                next(
                    (
                        stage
                        for stage, pattern in STAGES.items()
                        if re.search(pattern, file.rpartition("mscodec")[2].replace(os.sep, "/"))
                    ),
                    "other",
                )
            ] += seconds
        yield [case, *(f"{spent[stage] / spent.total():.0%}" for stage in (*STAGES, "other"))]


def main() -> None:
    parser = corpus.parser(__doc__)
    parser.add_argument("--quick", action="store_true", help="leave out the memory figures")
    arguments = parser.parse_args()
    frames = corpus.chosen(arguments, "msfa")
    print(machine(frames))
    for threads in (1, 2):
        header = [
            f"{threads} thread{'s' * (threads > 1)}",
            "times as fast as OpenJPEG",
            "times as fast as Grok",
            f"frames a second, {frames[0].name}",
        ]
        print_table(header, compare(frames, threads))
    print_table(["Share of the time", *STAGES, "other"], breakdown(frames[0]))
    if not arguments.quick:
        print_table(
            ["Call", "bytes per sample", "bytes per sample, large frame", "change in time per sample"],
            processes.growth(frames[0]),
        )


if __name__ == "__main__":
    main()
