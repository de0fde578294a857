"""Tag trees: a code for a grid of small numbers in which neighbours are alike (T.800 B.10.2).

The numbers are the tree's leaves. Above each square of 2 x 2 nodes stands their minimum, up to one root:

    1 3 2 3 2 1
    2 2 1 4 3 2        1 1 1
    2 2 2 2 1 2        2 2 1        1 1        1

To code a leaf, walk down to it from the root. No node is less than its parent, so count up from the
parent's value: a 0 says "it is more", and a 1 says "that is it". No node is coded twice, so the
leaves share the cost of the nodes above them.
"""

from .header_bits import BitReader, BitWriter

Leaf = tuple[int, int]  # row, column
Node = tuple[int, int, int]  # height above the leaves, row, column


class _Tree:
    """What the decoder knows so far. The encoder keeps track of the same."""

    def __init__(self, leaves: list[Leaf]) -> None:
        self.height = max((max(leaf) for leaf in leaves), default=0).bit_length()
        self.at_least: dict[Node, int] = {}
        self.known: set[Node] = set()  # the nodes whose value is exactly `at_least`

    def path_to(self, leaf: Leaf) -> list[Node]:
        row, column = leaf
        return [(height, row // 2**height, column // 2**height) for height in range(self.height, -1, -1)]


class Encoder(_Tree):
    def __init__(self, values: dict[Leaf, int]) -> None:
        super().__init__(list(values))
        self.minimum: dict[Node, int] = {}
        for leaf, value in values.items():
            for node in self.path_to(leaf):
                self.minimum[node] = min(value, self.minimum.get(node, value))

    def write(self, bits: BitWriter, leaf: Leaf, limit: int) -> None:
        """Writes a leaf's value if it is below `limit`, and otherwise only that it is not."""
        count = 0
        for node in self.path_to(leaf):
            count = max(count, self.at_least.get(node, 0))
            while node not in self.known and count < limit:
                if count == self.minimum[node]:
                    bits.write(1)
                    self.known.add(node)
                else:
                    bits.write(0)
                    count += 1
            self.at_least[node] = count


class Decoder(_Tree):
    def read(self, bits: BitReader, leaf: Leaf, limit: int) -> int:
        """Returns a leaf's value if it is below `limit`, and otherwise `limit`."""
        count = 0
        for node in self.path_to(leaf):
            count = max(count, self.at_least.get(node, 0))
            while node not in self.known and count < limit:
                if bits.read():
                    self.known.add(node)
                else:
                    count += 1
            self.at_least[node] = count
        return count
