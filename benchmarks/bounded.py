"""`max_error` beside JPEG-LS, SZ3 and LERC; and what a bound costs in time."""

import functools

import numpy as np

import corpus
import mscodec
import peers
from tables import print_table, spread
from timing import alternated

ERRORS = (1, 2, 4)


def encode(frame: corpus.Frame, **options: object) -> bytes:
    return mscodec.encode(frame.image, frame.msfa, bit_depth=frame.bit_depth, **options)


def sizes(frame: corpus.Frame) -> list[float]:
    row = []
    for error in ERRORS:
        ours = len(encode(frame, max_error=error))
        row += [
            8 * ours / frame.image.size,
            *(ours / size for size in peers.bounded_sizes(frame, error).values()),
        ]
    return row


def slowing(frames: list[corpus.Frame], **options: object) -> str:
    calls = [
        [functools.partial(encode, f, max_error=k, threads=1, **options) for k in (0, 1)] for f in frames
    ]
    lossless, bounded = np.transpose([alternated(pair, 15) for pair in calls])
    return spread(bounded / lossless)


def main() -> None:
    arguments = corpus.parser(__doc__).parse_args()
    frames = corpus.chosen(arguments)
    ratios = "ratio to JPEG-LS", "ratio to SZ3", "ratio to LERC"
    header = ["", *(name for k in ERRORS for name in (f"k = {k}, bpp", *ratios))]
    print_table(header, corpus.with_means(frames, list(map(sizes, frames)), [".2f"] * 4 * len(ERRORS)))
    frames = corpus.chosen(arguments, "msfa")
    rows = [
        [f"`{name}`", *(slowing(frames, transform=name, coder=c) for c in ("mq", "ht"))]
        for name in ("auto", "none")
    ]
    print_table(["Transform", "`mq`", "`ht`"], rows)


if __name__ == "__main__":
    main()
