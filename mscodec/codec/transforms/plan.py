"""Fits steps to one image, one after the other, keeping track of the depth that they leave."""

import math
from dataclasses import dataclass, replace

import numpy as np

from mscodec.camera.msfa.planes import split
from mscodec.codestream.size import Component
from mscodec.mct.dense import Dense
from mscodec.mct.ladder import Ladder
from mscodec.mct.rotations import Rotations
from mscodec.support import Array
from mscodec.support.geometry import ceil_div

from ..prediction import fitting
from . import unused_values
from .chain import Transform
from .named import NamedTransform
from .step import Step
from .steps.centring import LevelShift, Means
from .steps.low_bits import LowBits, seem_zero
from .steps.matrices import Matrices, Matrix
from .steps.prediction import Prediction
from .steps.scale import Scale
from .steps.table import Table
from .subject import Subject

PULL = 0.5
_DEEPEST = 14  # bits of a lossy component, unless the image has more; decoders' floats agree up to here
_SHOWN_BITS = 8  # of a sample, on a screen


@dataclass(frozen=True, eq=False)
class Plan:
    """A transform, complete but for any matrices that are fitted to the subbands."""

    kind: NamedTransform
    lossless: bool
    transform: Transform
    component: Component
    subband_step: float | None = None  # the expected quantiser step, if such matrices are wanted
    levels: int | None = None  # of the wavelet, if not the job's

    def working_type(self, samples: Component, has_levels: bool) -> type[np.generic]:
        if not self.lossless:
            return np.float32
        return np.int16 if self.transform.is_narrow(samples, self.component, has_levels) else np.int32


def design(subject: Subject, kind: NamedTransform, lossless: bool) -> Plan:
    """Fits a transform to the subject.

    `lossless` applies to the wavelet and the block coder. The bins of a bound are used in either case.
    """
    draft = Draft(subject, kind, lossless)
    draft.add(Table.of_bins(subject.bins) if subject.bins else None)
    return kind.design(draft)


def rivals_without_unused_values(subject: Subject, kind: NamedTransform) -> list[Plan]:
    """Exact plans that may beat `design`'s, for an image that uses only some of its values."""
    if not unused_values.seem_unused(subject.image):
        return []
    # The bins may be no wider than the gaps.
    plans = [kind.design(Draft(subject, kind, True))] if subject.bins else []
    if subject.bins or not kind.is_for_viewers:
        draft = Draft(subject, kind, True)
        if draft.drop_unused_values():
            plans.append(kind.design(draft))
    return plans


class Draft:
    """A plan in the making. Methods that return a `Plan` add the last steps."""

    def __init__(self, subject: Subject, kind: NamedTransform, lossless: bool) -> None:
        self.subject, self._kind, self._lossless = subject, kind, lossless
        self._transform = Transform(kind.layout(subject.image.shape, subject.msfa))
        self._limits = subject.samples.limits

    @property
    def _depth(self) -> int:
        return (self._limits[1] - self._limits[0]).bit_length()

    def add(self, step: Step | None) -> None:
        if step:
            self._transform, self._limits = self._transform.adding(step), step.limits_after(self._limits)

    def drop_unused_values(self) -> bool:
        planes = self._split(self.subject.image)
        low_bits = LowBits.of(planes)
        table = unused_values.table_for(planes, self._limits, low_bits.count if low_bits else 0)
        self.add(table)
        return table is not None

    def drop_unseen_low_bits(self) -> None:
        """Leaves out low bits that are nearly always zero.

        Other programs do not see the exceptions, so these are allowed only in bits too fine for a screen.
        """
        if self._lossless and not self._transform.steps and seem_zero(self.subject.image):
            self.add(LowBits.of(self._split(self.subject.image), inexact=self._depth - _SHOWN_BITS))

    def subtract_means(self, vectors: int) -> Array:
        """Takes them from about so many vectors across the planes, and returns those, centred."""
        sample = self._transform.forward(self._split(self._sample_rows(vectors)), threads=1)
        self.add(means := Means.of(sample, self._limits))
        return sample - means.values[:, None, None]

    def level_shifted(self) -> Plan:
        self.add(LevelShift.of(self._limits))
        return self._plan(Component(self._depth, signed=self._limits[0] < 0))

    def predicted(self) -> Plan:
        planes, threads = self._split(self.subject.image), self.subject.threads
        if not self._transform.steps:
            self.add(LowBits.of(planes))
        self._transform.forward(planes, threads)
        fit = self.subject.fit_predictor or fitting.fit
        self.add(Prediction(fit(planes, self._transform.layout, self._limits, threads)))
        return self._plan(Component(self._depth + 1, True))

    def with_matrix(self, analysis: Array) -> Plan:
        matrix = self._stored(analysis)
        self.add(Matrices((matrix,)))
        return self._with_room_for(np.abs(matrix.analysis).sum(axis=1).max())

    def with_subband_matrices(self) -> Plan:
        rotation_growth = math.sqrt(len(self._transform.layout.positions))
        return replace(self._with_room_for(rotation_growth), subband_step=1.0)

    def _with_room_for(self, growth: float) -> Plan:
        """A matrix makes values up to `growth` times as large, and a mean may lie at the range's end."""
        samples, depth = self.subject.samples, self._depth + math.ceil(math.log2(2 * growth) - 1e-6)
        if self._lossless:
            return self._plan(Component(depth, False))
        if self.subject.part_2:
            declared = Component(samples.depth, samples.signed)
        else:
            declared = Component(min(depth, max(samples.depth, _DEEPEST)), False)
            self._transform = replace(self._transform, pull=PULL)
        if depth != declared.depth:
            self.add(Scale(depth - declared.depth))
        return self._plan(declared)

    def _plan(self, component: Component) -> Plan:
        return Plan(self._kind, self._lossless, self._transform, component)

    def _split(self, image: Array) -> Array:
        dtype = np.int16 if self.subject.samples.depth < 16 else np.int32
        return split(image, self._transform.layout, dtype, self.subject.threads)

    def _sample_rows(self, cells: int) -> Array:
        """Evenly spread rows of whole cells, about `cells` cells in all."""
        image, (height, width) = self.subject.image, self._transform.layout.cell
        rows = len(image) // height
        every = rows * ceil_div(image.shape[1], width) // cells
        if every < 2:
            return image
        chosen = np.arange(min(every, rows) // 2, rows, every)[:, None] * height + np.arange(height)
        return image[chosen.ravel()] if len(chosen) else image

    def _stored(self, analysis: Array) -> Matrix:
        if self._lossless:
            return Ladder.of(analysis)
        is_orthonormal = np.allclose(analysis @ analysis.T, np.eye(len(analysis)), atol=1e-3)
        return Rotations.towards(analysis) if is_orthonormal else Dense.of(analysis)
