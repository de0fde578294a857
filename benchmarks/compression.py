"""How small the files are beside other codecs'."""

import corpus
import mscodec
import peers
from tables import print_table

RIVALS = ("PNG", "JPEG-LS", "OpenJPEG", "JPEG XL")
RATES = (0.5, 1.0)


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


def main() -> None:
    frames = corpus.chosen(corpus.parser(__doc__).parse_args())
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
