"""An array-to-bytes codec for zarr 3, which zarr finds through the package's entry point.

    zarr.create_array(store, shape=..., chunks=..., dtype="u2", compressors=None,
                      serializer={"name": "mscodec", "configuration": {"msfa": "4x4"}})

The last two axes are a frame's rows and columns. A chunk holds one JPEG 2000 file for each of its
frames. Each file is preceded by its length, as a big-endian uint32. A length of 0 stands for a frame that
contains only the array's fill value. zarr uses such frames to pad the chunks at the array's edge.
"""

import asyncio
import struct
from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from mscodec.camera.msfa.pattern import MSFA, as_msfa
from mscodec.camera.noise.model import Noise, as_noise
from mscodec.errors import InputError
from mscodec.support import Array
from mscodec.support.binary import Reader

try:
    from zarr.abc.codec import ArrayBytesCodec
except ModuleNotFoundError as error:  # zarr 2 has no such module either
    raise ModuleNotFoundError(f'the codec needs zarr 3 ({error}); run: pip install "zarr>=3.1"') from None

if TYPE_CHECKING:
    from zarr.core.array_spec import ArraySpec
    from zarr.core.buffer import Buffer, NDBuffer

__all__ = ["MscodecCodec"]


@dataclass(frozen=True)
class MscodecCodec(ArrayBytesCodec):
    """Encodes each frame of each chunk. The arguments are those of `mscodec.encode`.

    `msfa` may also be a dictionary of `MSFA`'s arguments. The array's metadata always stores it as such a
    dictionary, so that the array does not depend on a camera file.
    """

    is_fixed_size = False

    msfa: MSFA | None
    transform: str
    bit_depth: int | None
    bpp: float | None
    psnr: float | None
    coder: str | None  # None is the default, and keeps the key out of the array's metadata
    max_error: int | None
    max_sigma: float | None
    noise: Noise | None
    effort: str | None  # like `coder`

    def __init__(
        self,
        *,
        msfa: MSFA | str | dict[str, Any] | None = None,
        transform: str = "auto",
        bit_depth: int | None = None,
        bpp: float | None = None,
        psnr: float | None = None,
        coder: str | None = None,
        max_error: int | None = None,
        max_sigma: float | None = None,
        noise: Noise | dict[str, float] | None = None,
        effort: str | None = None,
    ) -> None:
        try:
            if isinstance(msfa, dict):
                msfa = MSFA(**msfa)
            pattern = None if msfa is None else as_msfa(msfa)
        except TypeError as error:
            raise InputError(f"msfa: {error}") from None
        if not isinstance(transform, str):
            raise InputError("the zarr codec's transform must be a name")
        model = None if noise is None else as_noise(noise)
        values = pattern, transform, bit_depth, bpp, psnr, coder, max_error, max_sigma, model, effort
        for field, value in zip(fields(self), values, strict=True):
            object.__setattr__(self, field.name, value.item() if isinstance(value, np.generic) else value)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        configuration, known = data.get("configuration") or {}, [field.name for field in fields(cls)]
        if unknown := set(configuration) - set(known):
            raise InputError(
                f"unknown key {min(unknown)!r} in the codec's configuration; the keys are {', '.join(known)}"
            )
        return cls(**configuration)

    def to_dict(self) -> dict[str, Any]:
        values = vars(self) | {
            "msfa": self.msfa and self.msfa.to_dict(),
            "noise": self.noise and dict(vars(self.noise)),
        }
        return {
            "name": "mscodec",
            "configuration": {name: value for name, value in values.items() if value is not None},
        }

    def validate(self, *, shape: tuple[int, ...], dtype: Any, chunk_grid: Any) -> None:
        """Rejects bad settings when the array is created, so that they do not fail at the first write."""
        from mscodec.codec.arguments.job import check_settings

        if len(shape) < 2:
            raise InputError("the zarr codec needs an array whose last two axes are rows and columns")
        check_settings(np.dtype(dtype.to_native_dtype()), **vars(self))

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: "ArraySpec") -> int:
        raise NotImplementedError("the size depends on the data")

    async def _encode_single(self, chunk_array: "NDBuffer", chunk_spec: "ArraySpec") -> "Buffer":
        return chunk_spec.prototype.buffer.from_bytes(
            await asyncio.to_thread(self._pack, chunk_array.as_numpy_array(), chunk_spec.fill_value)
        )

    async def _decode_single(self, chunk_bytes: "Buffer", chunk_spec: "ArraySpec") -> "NDBuffer":
        chunk = np.full(chunk_spec.shape, chunk_spec.fill_value, chunk_spec.dtype.to_native_dtype())
        await asyncio.to_thread(_unpack, chunk_bytes.to_bytes(), chunk)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)

    def _pack(self, chunk: Array, fill: Any) -> bytes:
        from mscodec.codec.arguments.job import Job
        from mscodec.codec.choosing import auto

        parts: list[bytes] = []
        options = vars(self) | {"container": "j2k", "threads": 1}  # zarr runs chunks in parallel already
        # With an error bound, no sample may be rounded to or from the fill value. Zero is always kept exact.
        has_nodata = (self.max_error or self.max_sigma) and np.isfinite(fill) and fill != 0
        metadata = {"nodata": float(fill)} if has_nodata else None
        for frame in chunk.reshape(-1, *chunk.shape[-2:]):
            is_padding = np.array_equal(frame, np.broadcast_to(fill, frame.shape), equal_nan=True)
            file = b"" if is_padding else auto.best(Job.of(frame, metadata=metadata, **options)).data
            parts += struct.pack(">I", len(file)), file
        return b"".join(parts)


def _unpack(data: bytes, chunk: Array) -> None:
    from mscodec.codec.api import decode
    from mscodec.codec.fileformat.info import info

    reader = Reader(data, "the chunk")
    for frame in chunk.reshape(-1, *chunk.shape[-2:]):
        if length := reader.field("I"):
            file = reader.take(length)
            # A few bytes can declare a huge image, so check the headers before decoding.
            declared = info(file)
            reader.require(
                declared.shape == frame.shape, f"it holds a frame of {declared.shape}, not {frame.shape}"
            )
            # Only in a file that mscodec wrote is the codestream's size checked against that shape.
            reader.require(declared.version is not None, "it holds a file that mscodec did not write")
            frame[...] = decode(file, threads=1)
    reader.finish()
