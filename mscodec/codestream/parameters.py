"""The coding parameters in force in a tile, once all headers have had their say (T.800 A.6).

A tile's segments override the main header's, and within a header a component's own segment
overrides the default: tile COC > tile COD > main COC > main COD, and likewise for quantisation.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from mscodec.errors import DamagedFileError, UnsupportedError

from . import matrix
from .markers import Marker, Segment
from .size import Size
from .styles import COLOUR_TRANSFORM, MATRIX_TRANSFORM, CodingStyle, ComponentStyle, Quantisation, Volume

_RELEVANT = {Marker.COD, Marker.COC, Marker.QCD, Marker.QCC, Marker.RGN, Marker.POC, *matrix.MARKERS}


@dataclass(frozen=True, eq=False)
class Parameters:
    coding: CodingStyle
    styles: tuple[ComponentStyle, ...]  # this and the next two have an entry for each component
    quantisations: tuple[Quantisation, ...]
    roi_shifts: tuple[int, ...]
    volumes: tuple[Volume, ...] = ()  # empty without POC
    stage: matrix.MatrixStage | None = None


def resolve(size: Size, segments: Sequence[Segment], main: Parameters | None = None) -> Parameters:
    """The main header's parameters or, given those, a tile's."""
    segments = [segment for segment in segments if segment.marker in _RELEVANT]
    if main and not segments:
        return main
    count = len(size.components)
    index_field = "B" if count < 257 else "H"
    coding = main.coding if main else None
    styles, quantisations = list(main.styles if main else ()), list(main.quantisations if main else ())
    roi_shifts, volumes = list(main.roi_shifts if main else [0] * count), []

    for segment in segments:
        if segment.marker == Marker.COD:
            coding = CodingStyle.read(segment.reader())
            styles = [coding.component] * count
        elif segment.marker == Marker.QCD:
            quantisations = [Quantisation.read(segment.reader())] * count
    if coding is None or not quantisations:
        raise DamagedFileError(f"the main header has no {'QCD' if coding else 'COD'} segment (A.3)")

    for segment in segments:
        reader = segment.reader()
        if segment.marker == Marker.POC:
            while reader.remaining:
                volumes.append(Volume.read(reader, index_field))
        elif segment.marker in (Marker.COC, Marker.QCC, Marker.RGN):
            index = reader.field(index_field)
            reader.require(index < count, f"it is for component {index} of {count}")
            if segment.marker == Marker.COC:
                styles[index] = ComponentStyle.read(reader, bool(reader.field("B") & 1))
            elif segment.marker == Marker.QCC:
                quantisations[index] = Quantisation.read(reader)
            elif reader.field("B") == 0:
                roi_shifts[index] = reader.field("B")
            else:
                raise UnsupportedError(f"{reader.subject}: Part 2 regions of interest are not supported")

    if main and any(segment.marker in matrix.MARKERS for segment in segments):
        raise UnsupportedError("a Part 2 component transform that differs between tiles is not supported")
    stage = main.stage if main else None
    if main is None and coding.transform == MATRIX_TRANSFORM:
        stage = matrix.MatrixStage.read(segments, size.components)
    order = tuple(volumes) or (main.volumes if main else ())
    parameters = Parameters(coding, tuple(styles), tuple(quantisations), tuple(roi_shifts), order, stage)
    _check_transform(size, parameters)
    return parameters


def _check_transform(size: Size, parameters: Parameters) -> None:
    if (parameters.coding.transform == MATRIX_TRANSFORM) != (parameters.stage is not None):
        raise UnsupportedError("a Part 2 component transform that differs between tiles is not supported")
    if parameters.coding.transform == COLOUR_TRANSFORM and len(size.components) >= 3:
        first_three = zip(size.components[:3], parameters.styles, strict=False)
        if len({(c.dx, c.dy, style.reversible) for c, style in first_three}) > 1:
            raise DamagedFileError(
                "the colour transform needs three components of one size and wavelet (G.2, G.3)"
            )
