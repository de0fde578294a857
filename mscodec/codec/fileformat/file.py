"""A file with its headers read and checked. Nothing here needs compiled code."""

from dataclasses import dataclass
from typing import Any

from mscodec.codestream import boxes, syntax
from mscodec.codestream.limits import Limits
from mscodec.errors import InputError

from .record import Record, check_data, read_record

Data = Any  # bytes, or anything else with the buffer protocol


@dataclass(frozen=True)
class File:
    data: memoryview
    container: boxes.Container
    header: syntax.MainHeader
    record: Record | None = None  # None for a file that another program wrote
    data_crc: int = 0

    @classmethod
    def open(cls, data: Data) -> "File":
        try:
            view = memoryview(data)
        except TypeError:
            raise InputError(f"expected a file's contents as bytes, not {type(data).__name__}") from None
        view = view.cast("B") if view.c_contiguous and view.nbytes else memoryview(view.tobytes())
        container = boxes.read_container(view)
        header = syntax.read_main_header(view, container.start, container.stop)
        return cls(view, container, header, *read_record(header) or ())

    @property
    def lossless(self) -> bool:
        is_reversible = all(style.reversible for style in self.header.parameters.styles)
        return is_reversible and not (self.record and self.record.bound)

    def stream(self, limits: Limits | None, partial: bool = False) -> syntax.Codestream:
        """The tiles' data, within the limits and with its checksum verified."""
        stream = syntax.read_tiles(self.header, limits or Limits(), partial)
        if self.record:
            check_data(stream, self.data_crc)
        return stream

    def channels(self) -> list[boxes.Channel]:
        stage = self.header.parameters.stage
        return boxes.read_channels(
            self.data, self.container, stage.bands if stage else self.header.size.components
        )
