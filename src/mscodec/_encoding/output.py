"""Puts a file together around the coded blocks."""

from dataclasses import dataclass

from .. import _record
from .._base import Array, Rect
from ..codestream import boxes
from ..codestream.encoder import CodedImage
from ..codestream.matrix import MatrixStage
from ..codestream.size import MATRIX_EXTENSION, PART_2, Size
from ..codestream.styles import MATRIX_TRANSFORM, NO_TRANSFORM, CodingStyle
from ..mct.transform import Transform
from .job import Job
from .plan import Plan


def describe(job: Job, plan: Plan, planes: Array) -> tuple[Size, CodingStyle]:
    """The contents of SIZ and COD for transformed planes."""
    component, part_2 = plan.component, job.container == "jpx"
    if plan.name == "predict":  # only as deep as the residuals are
        component = component._replace(depth=max(int(planes.max()), ~int(planes.min())).bit_length() + 1)
    tile = job.options.first_tile(planes.shape[1:], plan.transform.layout.cell)
    size = Size(Rect.of(planes.shape), tile, (component,) * len(planes), (PART_2 | MATRIX_EXTENSION) * part_2)
    levels = job.options.levels_for(tile, plan.name)
    return size, job.options.coding_style(levels, plan.lossless, MATRIX_TRANSFORM if part_2 else NO_TRANSFORM)


@dataclass(frozen=True)
class Envelope:
    """All of a file but its coded data."""

    container: str
    comments: bytes
    stage: MatrixStage | None

    @classmethod
    def of(cls, job: Job, plan: Plan, transform: Transform) -> "Envelope":
        stage = None
        if job.container == "jpx":  # the codestream holds the matrix and the means, so the record does not
            matrix = transform.matrices[0].synthesis * 2**transform.scale
            stage = MatrixStage(matrix, transform.offsets.ravel(), (plan.component,) * len(matrix))
            transform = Transform(transform.layout, transform.limits)
        return cls(job.container, _record.write(job.record(plan.name, transform.write())), stage)

    def size(self, empty: CodedImage) -> int:
        return len(boxes.write_boxes(self.container, empty.size, 0)) + len(
            empty.main_header(self.comments, self.stage)
        )

    def wrap(self, coded: CodedImage, cut: Array) -> bytes:
        data = coded.data(cut)
        header = _record.seal(coded.main_header(self.comments, self.stage), data)
        return b"".join(
            [boxes.write_boxes(self.container, coded.size, len(header) + len(data)), header, data]
        )
