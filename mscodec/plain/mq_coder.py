"""The MQ arithmetic coder, one flow chart of T.800 Annex C at a time.

The coder keeps an interval: C is its base and A its width. Each decision splits the interval into a
part of width Qe for the less probable symbol (LPS) and the rest for the more probable one (MPS).
Whenever A falls below 0x8000 both registers double, and the bits that leave C are the output.
Qe comes from Table C.2, which is in `ebcot/mq/states.py`.
"""

import copy
from collections.abc import Sequence

from mscodec.ebcot.mq.contexts import INITIAL_STATES
from mscodec.ebcot.mq.states import STATES


class _Estimator:
    """What each context has learnt: a row of Table C.2 and its more probable symbol (C.2.5)."""

    def __init__(self, initial_states: Sequence[int]) -> None:
        self.state = list(initial_states)
        self.mps = [0] * len(initial_states)

    def qe(self, context: int) -> int:
        return STATES[self.state[context]][0]

    def learn(self, context: int, bit: int) -> None:
        _, after_mps, after_lps, switch = STATES[self.state[context]]
        if bit == self.mps[context]:
            self.state[context] = after_mps
        else:
            self.state[context] = after_lps
            self.mps[context] ^= switch


class Encoder(_Estimator):
    def __init__(self, initial_states: Sequence[int] = INITIAL_STATES) -> None:
        """INITENC (C.2.8). The first byte only stands for what precedes the output."""
        super().__init__(initial_states)
        self.a, self.c, self.ct = 0x8000, 0, 12
        self._bytes = bytearray(1)

    @property
    def byte_count(self) -> int:
        return len(self._bytes) - 1

    def encode(self, context: int, bit: int) -> None:
        """CODEMPS and CODELPS (C.2.4). The MPS gets the upper part, unless that is the smaller one."""
        qe = self.qe(context)
        self.a -= qe
        is_mps, mps_is_upper = bit == self.mps[context], self.a >= qe
        if is_mps == mps_is_upper:  # this bit has the upper part
            self.c += qe
        else:
            self.a = qe
        if self.a < 0x8000:
            self.learn(context, bit)
        while self.a < 0x8000:  # RENORME (C.2.6)
            self.a, self.c, self.ct = self.a << 1, self.c << 1, self.ct - 1
            if self.ct == 0:
                self._byte_out()

    def _byte_out(self) -> None:
        """BYTEOUT (C.2.7). A byte after 0xFF holds seven bits, so that a carry can travel no further."""
        if self._bytes[-1] != 0xFF and self.c >= 0x8000000:  # a carry goes into the last byte
            self._bytes[-1] += 1
            self.c &= 0x7FFFFFF
        self.ct = 7 if self._bytes[-1] == 0xFF else 8
        byte, self.c = divmod(self.c, 1 << (27 - self.ct))
        self._bytes.append(byte)

    def flush(self) -> bytes:
        """FLUSH (C.2.9): ends on the value in the interval that has the most trailing one bits."""
        top = self.c + self.a
        self.c |= 0xFFFF
        if self.c >= top:
            self.c -= 0x8000
        for _ in range(2):
            self.c <<= self.ct
            self._byte_out()
        return bytes(self._bytes[1:]).removesuffix(b"\xff")


class Decoder(_Estimator):
    def __init__(self, data: bytes, initial_states: Sequence[int] = INITIAL_STATES) -> None:
        """INITDEC (C.3.5). Two 0xFF bytes read as a marker, which supplies one bits for ever (D.4.1)."""
        super().__init__(initial_states)
        self._bytes, self._at = data + b"\xff\xff", 0
        self.a, self.c, self.ct = 0x8000, self._bytes[0] << 16, 0
        self._byte_in()
        self.c, self.ct = self.c << 7, self.ct - 7

    def decode(self, context: int) -> int:
        """DECODE (C.3.2): finds the part of the interval that the code points into."""
        qe = self.qe(context)
        self.a -= qe
        mps_is_upper = self.a >= qe
        in_upper = (self.c >> 16) >= qe  # the top half of C lines up with A
        if in_upper:
            self.c -= qe << 16
        else:
            self.a = qe
        bit = self.mps[context] ^ (in_upper != mps_is_upper)
        if self.a < 0x8000:
            self.learn(context, bit)
        while self.a < 0x8000:  # RENORMD (C.3.3)
            if self.ct == 0:
                self._byte_in()
            self.a, self.c, self.ct = self.a << 1, self.c << 1, self.ct - 1
        return bit

    @property
    def reach(self) -> int:
        """The most bytes that the next decision can depend on: those read so far, and three more."""
        return self._at + 4

    def cut_at(self, length: int) -> "Decoder":
        """A copy that goes on from here as if the data ended after `length` bytes."""
        other = copy.copy(self)
        other.state, other.mps = list(self.state), list(self.mps)
        other._bytes = self._bytes[:length] + b"\xff\xff"
        return other

    def _byte_in(self) -> None:
        """BYTEIN (C.3.4)."""
        stuffed, following = self._bytes[self._at] == 0xFF, self._bytes[self._at + 1]
        if stuffed and following > 0x8F:
            self.c, self.ct = self.c + 0xFF00, 8
        else:
            self._at += 1
            self.c, self.ct = self.c + (following << (8 + stuffed)), 8 - stuffed
