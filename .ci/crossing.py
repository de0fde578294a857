"""The steps of check-arm. Each processor leaves its files in FOLDER for the other to read.

python crossing.py FOLDER STEP...
"""

import platform
import sys
import traceback
from functools import partial
from pathlib import Path

import numpy as np

import mscodec

GOLDEN = Path(__file__).parent / "golden"
HERE = platform.machine()
OTHER = {"x86_64": "aarch64", "aarch64": "x86_64"}[HERE]
ROUNDING = 1  # floats that differ in their last bit may round to neighbouring samples
RARELY = 0.01  # the share of a decoded file's samples that may do so
PSNR = 45


def golden_image(name):
    return np.load(GOLDEN / "v1" / f"{name}.npz")["image"]


# Planes of 70 x 70 fill whole vectors and blocks, and leave a remainder of each.
SCENE = golden_image("subband-klt-lossy")
NOISE = np.random.default_rng(0).integers(0, 1 << 16, SCENE.shape, np.uint16)
FRAME = SCENE ^ (NOISE & 7).astype(SCENE.dtype)


def cases_of(coder):
    matrix = np.eye(9) + 0.3 * np.tri(9, k=-1)
    transforms = {name: name for name in ("none", "direct", "klt", "fixed", "subband-klt", "auto")}
    options = {"predict-lossless": {"transform": "predict"}, "max-error": {"max_error": 2}}
    for name, transform in {**transforms, "matrix": matrix}.items():
        options[f"{name}-lossless"] = {"transform": transform}
        options[f"{name}-psnr"] = {"transform": transform, "psnr": PSNR}
    options["klt-bpp"] = {"transform": "klt", "bpp": 2}
    return {
        f"{coder}-{name}": (FRAME, "raster9", {"coder": coder, **given}) for name, given in options.items()
    }


def extreme_cases():
    """Noise in all 16 bits needs the widest lanes, and a large frame the predictor's patches."""
    cases = {}
    for coder in ("ht", "mq"):
        for transform in ("none", "predict"):
            cases[f"{coder}-{transform}-noise"] = (NOISE, "raster9", {"coder": coder, "transform": transform})
        large = golden_image("predict-patches")
        cases[f"{coder}-patches"] = (
            large,
            mscodec.MSFA(shape=(1, 2)),
            {"coder": coder, "transform": "predict"},
        )
    return cases


GROUPS = {"ht": cases_of("ht"), "mq": cases_of("mq"), "extremes": extreme_cases()}


def within(tolerance, image, expected):
    assert (image.shape, image.dtype) == (expected.shape, expected.dtype), "another shape or dtype"
    errors = np.abs(image.astype(float) - expected)
    if not errors.any():
        return "exact"
    found = f"{np.count_nonzero(errors)} of {errors.size} samples off, by at most {errors.max():g}"
    assert errors.max() <= tolerance, found
    return found


def decodes_to(data, expected):
    """Only a file with a rate or a PSNR as its target is computed in floats."""
    info = mscodec.info(data)
    is_exact = info.lossless or info.max_error or info.max_sigma
    image = mscodec.decode(data)
    found = within(0 if is_exact else ROUNDING, image, expected)
    assert np.mean(image != expected) < RARELY, found
    return found


def keeps_promise(data, image, options):
    decoded = mscodec.decode(data)
    if "psnr" not in options and "bpp" not in options:
        return within(options.get("max_error", 0), decoded, image)
    psnr, bpp = mscodec.psnr(image, decoded, mscodec.info(data).bit_depth), 8 * len(data) / image.size
    found = f"{psnr:.2f} dB at {bpp:.3f} bpp"
    assert psnr >= options.get("psnr", PSNR) and bpp <= options.get("bpp", bpp), found
    return found


def check_golden(path):
    return decodes_to(path.read_bytes(), np.load(path.with_suffix(".npz"))["image"])


def write(folder, name, image, msfa, options):
    data = mscodec.encode(image, msfa, **options)
    (folder / HERE / f"{name}.jp2").write_bytes(data)
    np.save(folder / HERE / f"{name}.npy", mscodec.decode(data))
    return keeps_promise(data, image, options)


def read(folder, name):
    data = (folder / OTHER / f"{name}.jp2").read_bytes()
    found = decodes_to(data, np.load(folder / OTHER / f"{name}.npy"))
    ours = (folder / HERE / f"{name}.jp2").read_bytes()
    return f"{found}; " + (
        "identical bytes" if data == ours else f"other bytes ({len(data)}, here {len(ours)})"
    )


def results():
    """What has no expected image on disk, as (name, how to compute it)."""
    for path in sorted(GOLDEN.glob("v*/archive/*.jp2")):
        yield f"archive-{path.stem}", partial(mscodec.decode, path.read_bytes())
    yield "adaptive", partial(mscodec.demosaic, FRAME, "raster9", method="adaptive")
    for side in (4, 5):
        msfa = mscodec.MSFA(shape=(side, side))
        yield f"adaptive-{side}x{side}", partial(mscodec.demosaic, FRAME, msfa, method="adaptive")


def record(folder, name, compute):
    np.save(folder / HERE / f"{name}.npy", compute())
    return "saved"


def compare(folder, name, compute):
    return within(0, compute(), np.load(folder / OTHER / f"{name}.npy"))


def checks(folder, step):
    """The checks of one step, by name."""
    match step.split("-"):
        case ["golden"]:
            paths = sorted(GOLDEN.glob("v*/*.j*"), key=lambda path: ("ht" not in path.stem, path))
            return {path.name: partial(check_golden, path) for path in paths}
        case ["write", group]:
            return {name: partial(write, folder, name, *case) for name, case in GROUPS[group].items()}
        case ["read", group]:
            return {name: partial(read, folder, name) for name in GROUPS[group]}
        case ["record"]:
            return {name: partial(record, folder, name, compute) for name, compute in results()}
        case ["compare"]:
            return {name: partial(compare, folder, name, compute) for name, compute in results()}
    raise SystemExit(f"there is no step {step!r}")


def main(folder, steps):
    (folder / HERE).mkdir(parents=True, exist_ok=True)
    failures = 0
    for step in steps:
        for name, check in checks(folder, step).items():
            try:
                print(f"ok     {HERE} {step} {name}: {check()}", flush=True)
            except Exception:  # the run is too long to end at its first fault
                failures += 1
                print(f"FAILED {HERE} {step} {name}:\n{traceback.format_exc()}", flush=True)
    return 1 if failures else 0


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1]), sys.argv[2:]))
