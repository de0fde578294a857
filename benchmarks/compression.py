"""How small the files are beside other codecs'."""

import io
import math
import shutil
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

import corpus
import mscodec
import peers
from tables import print_table, spread
from timing import alternated

RIVALS = ("PNG", "JPEG-LS", "OpenJPEG", "JPEG XL")
RATES = (0.5, 1.0)
AV1_LEVELS = (16, 8, 4)
EFFORTS = ("fast", "best")


def encode(frame: corpus.Frame, **options: object) -> bytes:
    return mscodec.encode(frame.image, frame.msfa, bit_depth=frame.bit_depth, **options)


def lossless(frame: corpus.Frame) -> list[float]:
    sizes, ours = peers.lossless_sizes(frame, RIVALS), len(encode(frame))
    rates = [
        8 * size / frame.image.size for size in (*sizes.values(), len(encode(frame, transform="klt")), ours)
    ]
    return [*rates, ours / sizes["OpenJPEG"] - 1, ours / sizes["JPEG XL"] - 1]


def lossy(frame: corpus.Frame) -> list[float]:
    row = []
    for bpp in RATES:
        baseline = peers.paper_on_openjpeg(frame, int(bpp * frame.image.size / 8))
        decoded = [mscodec.decode(encode(frame, bpp=bpp, transform=name)) for name in ("klt", "auto")]
        row += [
            baseline,
            *(mscodec.psnr(frame.image, image, frame.bit_depth) - baseline for image in decoded),
        ]
    return row


class Race(NamedTuple):
    """One frame at the size of one of its AV1 files. Everything runs on one thread."""

    bpp: float
    av1: float  # this and the next two are PSNRs
    fast: float
    best: float
    speed: float  # of encoding and decoding with `best`, against that of aomenc
    decoding: float  # the time of `best`, against that of `fast`


def race(frame: corpus.Frame, level: int) -> Race:
    av1 = peers.paper_on_av1(frame, level)
    options = {"bpp": 8 * av1.size / frame.image.size, "container": "j2k", "threads": 1}
    files = [encode(frame, effort=effort, **options) for effort in EFFORTS]
    fast, best = (mscodec.psnr(frame.image, mscodec.decode(data), frame.bit_depth) for data in files)
    (encoding,) = alternated([lambda: encode(frame, effort="best", **options)], rounds=1)
    usual, longer = alternated(
        [lambda data=data: mscodec.decode(data, threads=1) for data in files], rounds=3
    )
    return Race(options["bpp"], av1.psnr, fast, best, av1.seconds / (encoding + longer), longer / usual)


def flat_patches() -> corpus.Frame:
    """A generated chart with straight edges and little noise, which suits AV1's directional prediction."""
    msfa, rng = mscodec.MSFA.load("dither16"), np.random.default_rng(0)
    spectra = 2000 + 250 * rng.normal(size=(7, 7, 16)).cumsum(axis=2)
    patch = np.arange(512) // 75
    cube = np.rint(spectra[patch][:, patch] + rng.normal(0, 4, (512, 512, 16))).clip(0, 4095)
    return corpus.Frame("flat patches", "generated", mscodec.mosaic(cube.astype(np.uint16), msfa), msfa, 12)


def whole_blocks(frame: corpus.Frame) -> corpus.Frame:
    """Crops the planes to multiples of 8 samples, so that AV1's blocks do not straddle two of them."""
    rows, columns = (
        size - size % (8 * cell) for size, cell in zip(frame.image.shape, frame.msfa.shape, strict=True)
    )
    return frame._replace(image=frame.image[:rows, :columns])


def against_av1(frames: list[corpus.Frame], plot: Path | None) -> None:
    races = [[race(whole_blocks(frame), level) for level in AV1_LEVELS] for frame in frames]
    rows = [
        [
            own[0].bpp,
            own[-1].bpp,
            *(one.best - one.av1 for one in own),
            *np.mean([(one.best - one.av1, one.fast - one.av1) for one in own], axis=0),
        ]
        for own in races
    ]
    header = ["PSNR against AV1, dB", "lowest bpp", "highest bpp", "`best`, low rate", "middle", "high"]
    print_table(
        [*header, "`best`, mean", "`fast`, mean"], corpus.with_means(frames, rows, [".3f"] * 2 + ["+.2f"] * 5)
    )
    speeds, decodings = np.array([(one.speed, one.decoding) for own in races for one in own]).T
    header = ["encoding and decoding, times as fast as `aomenc` encodes", "decoding time, against `fast`"]
    print_table(header, [[spread(speeds), spread(decodings)]])
    if plot:
        plot.write_bytes(curves(frames, races))


def curves(frames: list[corpus.Frame], races: list[list[Race]]) -> bytes:
    """A panel for each frame. The rate's axis is logarithmic."""
    figure = Figure((10, 3 * math.ceil(len(frames) / 3)), layout="constrained")
    for index, (frame, own) in enumerate(zip(frames, races, strict=True)):
        axes, rates = figure.add_subplot(math.ceil(len(frames) / 3), 3, index + 1), [one.bpp for one in own]
        for name, style in ("best", "o-"), ("fast", "s--"), ("AV1", "^:"):
            axes.semilogx(rates, [getattr(one, name.lower()) for one in own], style, markersize=4, label=name)
        axes.set_xticks(rates, [f"{rate:.2g}" for rate in rates])
        axes.set(title=frame.name, xlabel="bits per pixel", ylabel="PSNR (dB)")
        axes.minorticks_off()
        axes.grid(alpha=0.3)
        axes.legend()
    figure.savefig(picture := io.BytesIO(), format="png", dpi=90)
    return picture.getvalue()


def main() -> None:
    parser = corpus.parser(__doc__)
    parser.add_argument(
        "--av1", action="store_true", help="compare with AV1 instead; this takes some minutes"
    )
    parser.add_argument("--plot", type=Path, help="a PNG file for the curves of that comparison")
    arguments = parser.parse_args()
    if arguments.av1:
        if not shutil.which("aomenc"):
            raise SystemExit("Error: aomenc is not installed; Debian has it in aom-tools")
        frames = corpus.chosen(arguments, "msfa", "cave")
        against_av1(frames if arguments.frames else [*frames, flat_patches()], arguments.plot)
        return
    frames = corpus.chosen(arguments)
    header = ["Lossless, bpp", *RIVALS, "`klt`", "`auto`", "against OpenJPEG", "against JPEG XL"]
    print_table(header, corpus.with_means(frames, list(map(lossless, frames)), [".2f"] * 6 + ["+.1%"] * 2))
    header = [
        "Lossy, dB",
        *(name for bpp in RATES for name in (f"baseline at {bpp:g} bpp", "`klt`", "`auto`")),
    ]
    print_table(
        header, corpus.with_means(frames, list(map(lossy, frames)), [".2f", "+.2f", "+.2f"] * len(RATES))
    )


if __name__ == "__main__":
    main()
