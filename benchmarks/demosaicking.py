"""The demosaickers' quality on the test data's scenes, and their speed. Run nothing else beside it."""

import functools
import tracemalloc

import numpy as np

import corpus
import mscodec
from mscodec.camera.demosaicking import FULL_SIZE
from tables import print_table
from timing import alternated

CROP_SIDES, CROPS_PER_SCENE = (96, 128, 192), 20


def psnr(truth: corpus.Array, msfa: mscodec.MSFA, method: str) -> float:
    return mscodec.psnr(truth, mscodec.demosaic(mscodec.mosaic(truth, msfa), msfa, method), 12)


def quality(truth: corpus.Array, msfa: mscodec.MSFA) -> list[str]:
    return [f"{psnr(truth, msfa, method):.1f}" for method in FULL_SIZE]


def small_frames(side: int) -> list[str]:
    """The lead over `ppi` on random crops, where there is least to learn from."""
    random, leads = np.random.default_rng(side), []
    for _, scene, msfa in corpus.scenes():
        room = np.subtract(scene.shape[:2], side)
        for top, left in random.integers(0, room, (CROPS_PER_SCENE, 2)) if room.min() > 0 else ():
            truth = scene[top : top + side, left : left + side]
            leads.append(psnr(truth, msfa, "adaptive") - psnr(truth, msfa, "ppi"))
    behind = sum(lead < -0.3 for lead in leads)
    return [f"{side} x {side}", f"{np.mean(leads):+.1f}", f"{min(leads):+.1f}", f"{behind} of {len(leads)}"]


def cost(frame: corpus.Frame) -> list[str]:
    run = functools.partial(mscodec.demosaic, frame.image, frame.msfa)
    brauers, *ours = alternated([run, *(functools.partial(run, "adaptive", threads=n) for n in (1, 2))])
    tracemalloc.start()
    size = run("adaptive", threads=2).nbytes
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [
        frame.name,
        f"{brauers:.2f} s",
        *(f"{seconds / brauers:.2f}" for seconds in ours),
        f"{peak / size:.2f}",
    ]


def main() -> None:
    frames = corpus.chosen(corpus.parser(__doc__).parse_args(), "msfa")
    if corpus.available():
        print_table(["PSNR, dB", *FULL_SIZE], ([name, *quality(*scene)] for name, *scene in corpus.scenes()))
        header = [
            "Crop size",
            "Mean PSNR of `adaptive` minus that of `ppi`, dB",
            "Worst case, dB",
            "Crops where `adaptive` is over 0.3 dB worse",
        ]
        print_table(header, map(small_frames, CROP_SIDES))
    header = [
        "Frame",
        "Time of `brauers`",
        "Time of `adaptive` on 1 thread, relative to `brauers`",
        "The same on 2 threads",
        "Peak memory of `adaptive`, relative to the cube's size",
    ]
    print_table(header, [cost(frames[0])])


if __name__ == "__main__":
    main()
