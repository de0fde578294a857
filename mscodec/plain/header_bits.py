"""The bits of a packet header, the highest of each byte first (T.800 B.10.1).

0xFF followed by a byte above 0x8F would look like a marker. So after 0xFF a byte carries only seven
bits, and its top bit is 0.
"""

from mscodec.support.binary import Reader


class BitWriter:
    def __init__(self) -> None:
        self._bytes = bytearray()
        self._free = 0  # bits of the last byte

    def write(self, value: int, count: int = 1) -> None:
        for place in reversed(range(count)):
            if self._free == 0:
                self._free = 7 if self._bytes.endswith(b"\xff") else 8
                self._bytes.append(0)
            self._free -= 1
            self._bytes[-1] |= (value >> place & 1) << self._free

    def finish(self) -> bytes:
        """A header may not end in 0xFF, so the stuffed bit follows even then."""
        return bytes(self._bytes) + (b"\x00" if self._bytes.endswith(b"\xff") else b"")


class BitReader:
    def __init__(self, source: Reader) -> None:
        self._source = source
        self._byte = 0
        self._unread = 0  # bits of that byte

    def read(self, count: int = 1) -> int:
        value = 0
        for _ in range(count):
            if self._unread == 0:
                self._unread = 7 if self._byte == 0xFF else 8
                self._byte = self._source.field("B")
            self._unread -= 1
            value = 2 * value + (self._byte >> self._unread & 1)
        return value

    def finish(self) -> None:
        """Leaves the source at the first byte after the header."""
        if self._byte == 0xFF:
            self._source.take(1)
