"""All of a file but its coded data: the boxes, the main header, and our record in it."""

from dataclasses import dataclass

from mscodec.codestream import boxes
from mscodec.codestream.coded import CodedImage
from mscodec.codestream.matrix import MatrixStage
from mscodec.codestream.size import HIGH_THROUGHPUT, MATRIX_EXTENSION, PART_2, Size
from mscodec.codestream.styles import MATRIX_TRANSFORM, NO_TRANSFORM, CodingStyle
from mscodec.support import Array
from mscodec.support.geometry import Rect

from ..arguments.job import Job
from ..arguments.options import HT
from ..fileformat.record import Record, seal, write_record
from ..transforms.chain import Transform
from ..transforms.plan import Plan
from ..transforms.steps.centring import Means
from ..transforms.steps.matrices import Matrices


def headers_for(job: Job, plan: Plan, components: Array) -> tuple[Size, CodingStyle]:
    """The contents of SIZ and COD."""
    component = plan.kind.component(plan.component, components)
    tile = job.options.first_tile(components.shape[1:], plan.transform.layout.cell)
    capabilities, across = (PART_2 | MATRIX_EXTENSION, MATRIX_TRANSFORM) if job.part_2 else (0, NO_TRANSFORM)
    if job.options.coder == HT:
        capabilities |= HIGH_THROUGHPUT
    size = Size(Rect.of(components.shape), tile, (component,) * len(components), capabilities)
    levels = job.options.levels_for(tile, plan.kind.uses_wavelet) if plan.levels is None else plan.levels
    return size, job.options.coding_style(levels, plan.lossless, across)


@dataclass(frozen=True)
class Envelope:
    container: str
    comments: bytes
    stage: MatrixStage | None

    @classmethod
    def of(cls, job: Job, plan: Plan, transform: Transform) -> "Envelope":
        stage = None
        if job.part_2:  # the codestream holds the matrix and the means, so the record does not
            stage, transform = _matrix_stage(plan, transform), Transform(transform.layout)
        record = Record(
            shape=job.image.shape,
            dtype=job.image.dtype,
            samples=job.samples,
            msfa=job.msfa,
            metadata=job.metadata,
            transform=plan.kind.name,
            parameters=transform.write(),
            source=job.source,
            bound=job.bins.bound if job.bins else None,
            version=max(transform.version, job.source_version, 2 if job.bins else 1),
        )
        return cls(job.container, write_record(record), stage)

    def size(self, blocks: CodedImage) -> int:
        """In bytes."""
        header = blocks.main_header(self.comments, self.stage)
        return len(boxes.write_boxes(self.container, blocks.size, 0)) + len(header)

    def wrap(self, blocks: CodedImage, packets: bytes) -> bytes:
        header = seal(blocks.main_header(self.comments, self.stage), packets)
        return b"".join(
            [boxes.write_boxes(self.container, blocks.size, len(header) + len(packets)), header, packets]
        )


def _matrix_stage(plan: Plan, transform: Transform) -> MatrixStage:
    matrices, means = transform.find(Matrices), transform.find(Means)
    assert matrices and matrices.single and means
    matrix = matrices.single.synthesis * 2**transform.scale_exponent
    return MatrixStage(matrix, means.values, (plan.component,) * len(matrix))
