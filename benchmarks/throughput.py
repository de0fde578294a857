"""Compares HTJ2K and the recorder with OpenJPH and other lossless codecs. Keep the machine idle."""

import functools
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import blosc2
import imagecodecs
import numpy as np

import corpus
import mscodec
import peers
from tables import print_table, spread
from timing import alternated, cores_at_work, machine

RECORDED_FRAMES, LONG_RECORDING = 100, 5000
# Offsets in points, for the labels that would overlap a neighbour in the usual place below their marks.
LABEL_OFFSETS = {"mscodec ht none": (24, 6), "OpenJPH": (-8, 6), "OpenJPEG": (0, 6)}
SPEED_COLUMNS = ("encoding, times as fast as OpenJPH", "decoding, times as fast as OpenJPH")
Call = Callable[[], object]


def ours(frame: corpus.Frame, **options: object) -> tuple[Call, Call]:
    options = {"coder": "ht", "threads": 1} | options
    encode = functools.partial(mscodec.encode, frame.image, frame.msfa, bit_depth=frame.bit_depth, **options)
    return encode, functools.partial(mscodec.decode, encode(), threads=options["threads"])


def pair(encode: Callable[..., bytes], decode: Callable[..., object], image: np.ndarray) -> tuple[Call, Call]:
    return functools.partial(encode, image), functools.partial(decode, encode(image))


def openjph(frame: corpus.Frame) -> tuple[Call, Call]:
    """OpenJPH gets the same planes and levels as `none`. Splitting the frame is not part of its time."""
    levels = mscodec.info(ours(frame, transform="none")[0]()).levels
    encode = functools.partial(peers.openjph, resolutions=levels)
    return pair(encode, imagecodecs.htj2k_decode, peers.planes_of(frame))


def speed(frames: list[corpus.Frame]) -> Iterator[list[str]]:
    cases = [(transform, threads) for transform in ("none", "auto") for threads in (1, 2)]
    times = np.array(
        [
            alternated(
                [*openjph(frame), *(c for t, n in cases for c in ours(frame, transform=t, threads=n))], 15
            )
            for frame in frames
        ]
    ).reshape(len(frames), -1, 2)
    for index, (transform, threads) in enumerate(cases, 1):
        ratios = times[:, 0] / times[:, index]
        rates = " and ".join(f"{1 / seconds:.0f}" for seconds in times[0, index])
        yield [f"`{transform}`, {threads} thread{'s' if threads > 1 else ''}", *map(spread, ratios.T), rates]


def moving(frame: corpus.Frame) -> list[np.ndarray]:
    """A camera that pans by a few cells from frame to frame."""
    return [np.roll(frame.image, 3 * step * frame.msfa.shape[1], axis=1) for step in range(10)]


def record(frame: corpus.Frame) -> tuple[float, float]:
    """Returns the seconds per frame, writing included, and the size relative to that of `encode`."""
    images = moving(frame)
    with tempfile.TemporaryDirectory(dir=".") as folder:
        with mscodec.Recorder(folder, frame.msfa, bit_depth=frame.bit_depth) as recorder:
            start = time.perf_counter()
            for index in range(RECORDED_FRAMES):
                recorder.write(images[index % len(images)])
        seconds = (time.perf_counter() - start) / RECORDED_FRAMES
    alone = np.mean([len(ours(frame._replace(image=image))[0]()) for image in images])
    return seconds, recorder.bytes / recorder.frames / alone


def recording(frames: list[corpus.Frame]) -> list[str]:
    peer, own, sizes = [], [], []
    for frame in frames:
        runs = [(alternated([openjph(frame)[0]])[0], *record(frame)) for _ in range(3)]
        for column, values in zip((peer, own, sizes), np.min(runs, axis=0), strict=True):
            column.append(values)
    return [spread(np.divide(peer, own)), f"{1 / own[0]:.0f}", f"{max(sizes) - 1:+.2%}"]


def long_recording(frame: corpus.Frame) -> list[str]:
    """The process's memory along the way, on Linux. Files are deleted as they come."""
    images, marks = moving(frame), []
    with tempfile.TemporaryDirectory(dir=".") as folder, mscodec.Recorder(folder, frame.msfa) as recorder:
        for index in range(1, LONG_RECORDING + 1):
            recorder.write(images[index % len(images)])
            Path(folder, f"{max(index - 100, 0):06}.jph").unlink(missing_ok=True)
            if index in (LONG_RECORDING // 10, LONG_RECORDING // 2, LONG_RECORDING):
                marks.append(int(Path("/proc/self/statm").read_text().split()[1]) * 4096)
    return [f"{mark / 1e6:.0f} MB" for mark in marks]


def sizes(frame: corpus.Frame) -> list[float]:
    mq, ht = (len(ours(frame, coder=coder)[0]()) for coder in ("mq", "ht"))
    peer = peers.lossless_sizes(frame, ("OpenJPH",))["OpenJPH"]
    mq_quality, ht_quality = (
        mscodec.psnr(frame.image, ours(frame, coder=coder, bpp=1)[1](), frame.bit_depth)
        for coder in ("mq", "ht")
    )
    rates = [8 * size / frame.image.size for size in (peer, ht)]
    return [*rates, ht / peer - 1, ht / mq - 1, ht_quality - mq_quality]


def everyone(frame: corpus.Frame) -> dict[str, tuple[Call, Call]]:
    """Lossless, on one thread. The peers get the planes; Blosc2 gets the frame, as XiLens gives it."""
    stack = np.vstack(peers.planes_of(frame).transpose(2, 0, 1))
    zstd = functools.partial(blosc2.compress2, codec=blosc2.Codec.ZSTD, typesize=stack.itemsize, nthreads=1)
    unzstd = functools.partial(blosc2.decompress2, nthreads=1)
    openjpeg = functools.partial(peers.openjpeg, depth=frame.bit_depth, numthreads=1)
    jpeg_xl = functools.partial(imagecodecs.jpegxl_encode, lossless=True, numthreads=1)
    return {
        "mscodec ht": ours(frame),
        "mscodec ht none": ours(frame, transform="none"),
        "mscodec mq": ours(frame, coder="mq"),
        "OpenJPH": openjph(frame),
        "OpenJPEG": pair(openjpeg, functools.partial(imagecodecs.jpeg2k_decode, numthreads=1), stack),
        **{
            f"JPEG XL, effort {effort}": pair(
                functools.partial(jpeg_xl, effort=effort),
                functools.partial(imagecodecs.jpegxl_decode, numthreads=1),
                stack,
            )
            for effort in (1, 7)
        },
        "JPEG-LS": pair(imagecodecs.jpegls_encode, imagecodecs.jpegls_decode, stack),
        "PNG": pair(imagecodecs.png_encode, imagecodecs.png_decode, stack),
        "Blosc2 zstd": pair(zstd, unzstd, frame.image),
    }


def speed_against_size(frames: list[corpus.Frame]) -> dict[str, np.ndarray]:
    """Each codec's mean bpp, and its median speeds in encoding and decoding against OpenJPH's."""
    rates, speeds = [], []
    for frame in frames:
        codecs = everyone(frame)
        times = alternated([call for calls in codecs.values() for call in calls], 3).reshape(-1, 2)
        speeds.append(times[list(codecs).index("OpenJPH")] / times)
        rates.append([8 * len(encode()) / frame.image.size for encode, _ in codecs.values()])
    return dict(
        zip(codecs, np.column_stack([np.mean(rates, axis=0), np.median(speeds, axis=0)]), strict=True)
    )


def rows_not_yet_printed(points: dict[str, np.ndarray]) -> Iterator[list[str]]:
    """The earlier tables already give HTJ2K's speeds, and the sizes of OpenJPH and of `auto`."""
    for name, (bpp, *speeds) in points.items():
        if name == "mscodec ht none":
            yield [name, f"{bpp:.2f}", "see above", "see above"]
        elif name not in ("mscodec ht", "OpenJPH"):
            yield [name, *(f"{value:.2f}" for value in (bpp, *speeds))]


def plot(points: dict[str, np.ndarray], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4), layout="constrained")
    for column, (axes, title) in enumerate(
        zip(figure.subplots(1, 2, sharey=True), ("Encoding", "Decoding"), strict=True), 1
    ):
        for name, point in points.items():
            colour = "tab:red" if name.startswith("mscodec") else "tab:gray"
            axes.plot(point[column], point[0], "o", color=colour)
            offset = LABEL_OFFSETS.get(name, (0, -12))
            axes.annotate(
                name,
                point[[column, 0]],
                offset,
                textcoords="offset points",
                size=8,
                color=colour,
                ha="center",
            )
        axes.set(title=title, xscale="log", xlabel="times as fast as OpenJPH, on one thread")
        axes.margins(x=0.15, y=0.1)
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel("bits per pixel, lossless")
    figure.savefig(path, dpi=100)


def main() -> None:
    parser = corpus.parser(__doc__)
    parser.add_argument("--plot", type=Path, default="speed-size.png", help="where the picture goes")
    parser.add_argument("--quick", action="store_true", help="only the first two tables")
    arguments = parser.parse_args()
    frames = corpus.chosen(arguments, "msfa")
    print(machine(frames))
    first = f"frames a second, {frames[0].name}"
    print_table(["Lossless HTJ2K", *SPEED_COLUMNS, f"{first} (encoding and decoding)"], speed(frames))
    print_table(
        ["`Recorder`, times as fast as OpenJPH", first, "largest growth in size over `encode`"],
        [recording(frames)],
    )
    print(f"Meanwhile two busy threads did {cores_at_work():.2f} times the work of one.\n")
    if arguments.quick:
        return
    header = [
        "",
        "OpenJPH, bpp",
        "`auto` with `ht`, bpp",
        "size against OpenJPH",
        "size against `mq`",
        "PSNR against `mq` at 1 bpp, dB",
    ]
    sized = corpus.chosen(arguments, "msfa", "cave")
    formats = [".2f", ".2f", "+.1%", "+.1%", "+.2f"]
    print_table(header, corpus.with_means(sized, list(map(sizes, sized)), formats))
    points = speed_against_size(frames)
    print_table(["Lossless", "bpp", *SPEED_COLUMNS], rows_not_yet_printed(points))
    plot(points, arguments.plot)
    if Path("/proc/self/statm").exists():
        print_table(["Memory after 500 frames", "2,500", "5,000"], [long_recording(frames[0])])


if __name__ == "__main__":
    main()
