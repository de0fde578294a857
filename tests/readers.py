"""What the tests of the formats share."""

import contextlib
import pickle
import random

import numpy as np

from mscodec import Limits, MscodecError
from mscodec.io import files, runs
from mscodec.io.source import ReadOptions


def scan(path, **options):
    return files.scan(path, ReadOptions(**options))


def images(source):
    """Read as another machine would. Any runs must give the file's own bytes from them."""
    read = [pickle.loads(pickle.dumps(frame)).read() for frame in source.frames]
    for frame, image in zip(source.frames, read, strict=True):
        for run in frame.runs:
            stored = runs.sample_bytes(runs.read_stretch(source.parts[run.part].path, run), run)
            box = np.broadcast_to(np.atleast_3d(image.array), run.shape)
            assert np.array_equal(runs.as_bytes(box, run), stored)
    return read


def arrays(source):
    return np.array([image.array for image in images(source)])


def rebuilt(source, target):
    part = source.parts[0]
    module, skeleton, pixels = files.rebuilder_named(part.rebuilder), part.skeleton(), arrays(source)
    module.rebuild(skeleton, iter(pixels), target, Limits())
    assert all(module.holds(skeleton, iter(pixels), path, Limits()) for path in (target, part.path))
    return target


def damaged(data, count, reach=None):
    """Copies that are cut short, or changed within their first `reach` bytes."""
    chance = random.Random(0)
    for _ in range(count):
        copy = bytearray(data)
        for _ in range(chance.randint(1, 3)):
            at = chance.randrange(min(reach or len(copy), len(copy)))
            new = chance.choice([chance.randbytes(1), b"\xff", b"\0", b"9", b"99999999", b"-", b"{"])
            copy[at : at + 1] = new
        yield bytes(copy[: chance.randrange(len(copy))] if chance.random() < 0.2 else copy)


def count_refusals(victim, path, count=150, reach=None, **options):
    """Reads `path` while `victim` is damaged. Anything but our own errors escapes."""
    accepted = 0
    for data in damaged(victim.read_bytes(), count, reach):
        victim.write_bytes(data)
        with contextlib.suppress(MscodecError):
            accepted += all(frame.read().array.size for frame in scan(path, **options).frames)
    return count - accepted
