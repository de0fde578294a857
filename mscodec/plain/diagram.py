"""The block diagram. Each line is a stage, and each stage is a file with its encoder and its decoder.

    frame -> planes -> components -> coefficients -> integers -> blocks -> shorter blocks -> packets -> file

Read `encode` downwards, and then `decode`, which undoes the same stages in the opposite order.
"""

from mscodec.camera.msfa.pattern import MSFA
from mscodec.support import Array

from . import arguments, blocks, envelope, markers, packets, planes, quantiser, spectral, truncation, wavelet


def encode(frame: Array, msfa: MSFA | str, bpp: float | None = None, transform: str | None = None) -> bytes:
    """Codes a mosaic frame as a JP2 file. The file is lossless, unless `bpp` limits its bits per pixel.

    With `bpp`, the `transform` across the planes is "klt" (the default), "fixed" or "none".
    Without `bpp`, it must be left out or be "none".
    """
    job = arguments.check(frame, msfa, bpp, transform)
    lossless = job.budget is None

    stack = planes.split(job.frame, job.msfa)  # a plane for each filter
    rotation = spectral.design(job.transform, stack, job.msfa, job.samples)
    components = spectral.forward(stack, rotation)  # removes what the planes share
    levels = wavelet.choose_levels(components.shape)
    coefficients = wavelet.forward(components, levels, lossless)  # removes what neighbours share
    steps = quantiser.choose_steps(coefficients, levels, job.samples.depth, job.budget)
    integers = quantiser.forward(coefficients, steps)  # drops the finest detail
    header = markers.Header(integers.shape, job.samples.signed, levels, steps)
    coded = blocks.encode(integers, header)  # tier 1: bit-planes and the MQ coder
    record = envelope.write_record(job, rotation)

    def file_of(kept: blocks.Blocks) -> bytes:
        tile = markers.write_tile(packets.write(kept, header))  # tier 2
        return envelope.wrap(header, markers.write_main_header(header, record), tile)

    if job.budget is None:
        return file_of(coded)
    cuts = truncation.measure(coded, coefficients, steps)
    return file_of(truncation.fit(cuts, job.budget, file_of))  # drops the bytes that buy least


def decode(data: bytes) -> Array:
    """Returns the frame in a file. A feature that plain leaves out raises UnsupportedError."""
    codestream, record = envelope.unwrap(data)
    header, body = markers.read(codestream)
    rotation, pull = envelope.read_transform(record, header)

    coded = packets.read(body, header)  # tier 2
    midpoints = blocks.decode(coded, header)  # tier 1
    coefficients = quantiser.inverse(midpoints, header.steps, pull)
    components = wavelet.inverse(coefficients, header.levels, header.steps.lossless)
    stack = spectral.inverse(components, rotation)
    frame = planes.merge(stack, envelope.filter_array(record), record.shape)
    return envelope.as_samples(frame, record)
