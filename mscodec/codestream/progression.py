"""The order of a tile's packets (T.800 B.12).

The standard writes each order as nested loops. Nested loops are a sort: by the outer loop's
variable first, and the inner loop's last.
"""

from collections.abc import Sequence

import numpy as np

from mscodec.ebcot.tables import PACKET
from mscodec.support import Array

from .size import MAX_COMPONENTS
from .styles import MAX_LEVELS, CodingStyle, Volume


def packet_order(precincts: Array, coding: CodingStyle, volumes: Sequence[Volume] = ()) -> Array:
    """The PACKET table. The precincts of several tiles give one tile after the other."""
    everything = Volume(coding.progression, range(MAX_LEVELS + 1), range(MAX_COMPONENTS), coding.layers)
    sent = np.zeros(len(precincts), np.int64)  # no packet is repeated in a later volume (B.12.2)
    ordered = []
    for volume in volumes or [everything]:
        inside = _within(precincts["resolution"], volume.resolutions) & _within(
            precincts["component"], volume.components
        )
        counts = np.maximum(min(volume.layers, coding.layers) - sent, 0) * inside
        index = np.repeat(np.arange(len(precincts)), counts)
        layer = np.arange(len(index)) - (np.cumsum(counts) - counts - sent)[index]
        sent += counts

        loops = {
            "L": [layer],
            "R": [precincts["resolution"][index]],
            "C": [precincts["component"][index]],
            "P": [precincts["y"][index], precincts["x"][index]],
        }
        keys = [precincts["tile"][index], *(key for letter in volume.progression for key in loops[letter])]
        order = np.lexsort(keys[::-1])
        packets = np.empty(len(order), PACKET)
        packets["precinct"], packets["layer"] = index[order], layer[order]
        ordered.append(packets)
    return np.concatenate(ordered)


def _within(values: Array, span: range) -> Array:
    return (span.start <= values) & (values < span.stop)
