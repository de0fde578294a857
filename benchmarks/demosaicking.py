"""The demosaickers' quality on the test data's scenes, and their speed. Run nothing else beside it."""

import functools
import tracemalloc

import corpus
import mscodec
from mscodec.demosaicking import METHODS
from tables import print_table
from timing import alternated


def quality(truth: corpus.Array, msfa: mscodec.MSFA) -> list[str]:
    frame = mscodec.mosaic(truth, msfa)
    return [f"{mscodec.psnr(truth, mscodec.demosaic(frame, msfa, method), 12):.1f}" for method in METHODS]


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
        print_table(["PSNR, dB", *METHODS], ([name, *quality(*scene)] for name, *scene in corpus.scenes()))
    header = ["", "`brauers`", "`adaptive` over that, 1 thread", "2 threads", "its peak memory, in cubes"]
    print_table(header, [cost(frames[0])])


if __name__ == "__main__":
    main()
