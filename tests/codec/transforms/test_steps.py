"""A step is all that a transform needs to know of it."""

from dataclasses import dataclass

import numpy as np

import mscodec
from helpers import assert_same, frame
from mscodec.codec.transforms import chain, named
from mscodec.codec.transforms.step import Step


@dataclass(frozen=True, eq=False)
class Invert(Step):
    flag = chain.STEPS[-1].flag  # all eight bits are taken, so it stands in for that step

    mask: int

    def forward(self, planes, site):
        planes ^= self.mask

    inverse = forward

    @classmethod
    def read(cls, sections):
        return cls(sections.reader.field("B"))

    def write(self):
        return bytes([self.mask])


class Inverted(named.Planes):
    def design(self, draft):
        draft.add(Invert(15))
        return draft.level_shifted()


def test_a_new_step_needs_only_its_place_in_the_list(monkeypatch):
    image = frame()
    with monkeypatch.context() as patch:
        patch.setattr(chain, "STEPS", (Invert, *chain.STEPS[:-1]))
        patch.setitem(named.BY_NAME, "none", Inverted())
        data = mscodec.encode(image, transform="none")
        assert_same(mscodec.decode(data), image)
        assert_same(mscodec.decode(data, region=(3, 5, 40, 50)), image[3:40, 5:50])
    assert np.array_equal(mscodec.decode_components(data)[0], image ^ 15)
