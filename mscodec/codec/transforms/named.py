"""The transforms that have a name in a file. All that is particular to one of them stands here.

Reading a header must not wait for numba, so the steps are imported only when a transform is designed.
"""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, ClassVar

from mscodec.camera.msfa.pattern import MSFA
from mscodec.camera.msfa.planes import Layout
from mscodec.codestream.size import Component
from mscodec.errors import InputError
from mscodec.support import Array

if TYPE_CHECKING:
    from .plan import Draft, Plan


class NamedTransform(ABC):
    name: ClassVar[str]
    others_see: ClassVar[str] = "transformed planes"
    is_for_viewers: ClassVar[bool] = False  # whether other programs are meant to show its components
    uses_wavelet: ClassVar[bool] = True  # unless the caller asks for levels
    suits_part_2: ClassVar[bool] = False  # whether it is one matrix and no more

    @abstractmethod
    def design(self, draft: "Draft") -> "Plan":
        """Fits the transform's steps to the draft's image."""

    def variants(self, plan: "Plan") -> list["Plan"]:
        """The forms of a lossy plan among which only an estimate can choose."""
        return [plan]

    def layout(self, shape: tuple[int, ...], msfa: MSFA | None) -> Layout:
        """The planes that become the components."""
        return Layout.of(shape, msfa)

    def component(self, expected: Component, components: Array) -> Component:
        """The depth to declare, once the components are known."""
        return expected

    def check(self, msfa: MSFA | None, lossless: bool) -> None:  # noqa: B027
        """Raises if the transform cannot serve."""


class Planes(NamedTransform):
    """One component for each position in the pattern."""

    name = "none"
    others_see = "the bands"
    is_for_viewers = True

    def design(self, draft: "Draft") -> "Plan":
        draft.drop_unseen_low_bits()
        return draft.level_shifted()


class Direct(Planes):
    """The frame as one grey image."""

    name = "direct"
    others_see = "the image"

    def layout(self, shape: tuple[int, ...], msfa: MSFA | None) -> Layout:
        return Layout.of(shape, None)


class OneMatrix(NamedTransform):
    suits_part_2 = True
    vectors: ClassVar[int] = 2048  # that are sampled: enough for the means

    @abstractmethod
    def analysis(self, draft: "Draft", centred: Array) -> Array:
        """The matrix whose rows make the components."""

    def design(self, draft: "Draft") -> "Plan":
        draft.drop_unseen_low_bits()
        centred = draft.subtract_means(self.vectors)
        return draft.with_matrix(self.analysis(draft, centred))


class Klt(OneMatrix):
    """The rotation that makes this image's planes uncorrelated."""

    name = "klt"
    vectors = 1 << 15

    def analysis(self, draft: "Draft", centred: Array) -> Array:
        from mscodec.mct import klt
        from mscodec.support.linear import eigenvectors

        return eigenvectors(klt.covariance(centred, 2 * self.vectors))[1]


class Fixed(OneMatrix):
    """The KLT of the paper's model, from the filter layout alone."""

    name = "fixed"

    def analysis(self, draft: "Draft", centred: Array) -> Array:
        from mscodec.camera.msfa import correlation
        from mscodec.support.linear import eigenvectors

        assert draft.subject.msfa
        return eigenvectors(correlation.correlation_model(draft.subject.msfa, *draft.subject.rho))[1]

    def check(self, msfa: MSFA | None, lossless: bool) -> None:
        if not (msfa and msfa.band_wavelengths[0]):
            raise InputError(
                "transform 'fixed' needs a filter array with wavelengths, such as a preset "
                "or a calibration file"
            )


class Given(OneMatrix):
    """The caller's own matrix."""

    name = "matrix"

    def analysis(self, draft: "Draft", centred: Array) -> Array:
        assert draft.subject.matrix is not None
        return draft.subject.matrix


class SubbandKlt(NamedTransform):
    """Beyond the paper: a KLT for each fine subband. They are fitted once the wavelet has run."""

    name = "subband-klt"

    def design(self, draft: "Draft") -> "Plan":
        draft.drop_unseen_low_bits()
        draft.subtract_means(OneMatrix.vectors)
        return draft.with_subband_matrices()

    def variants(self, plan: "Plan") -> list["Plan"]:
        """Without matrices (isolated spikes are best left in their own plane), with them, and shifted too."""
        from .steps.shift import Shift

        layout = plan.transform.layout
        shifted = (
            [] if layout.cell == (1, 1) else [replace(plan, transform=plan.transform.adding(Shift(layout)))]
        )
        return [replace(plan, subband_step=None), plan, *shifted]


class Predict(NamedTransform):
    """Beyond the paper: what remains after predicting each sample from its neighbours."""

    name = "predict"
    others_see = "prediction residuals"
    uses_wavelet = False

    def design(self, draft: "Draft") -> "Plan":
        return draft.predicted()

    def layout(self, shape: tuple[int, ...], msfa: MSFA | None) -> Layout:
        """In the sensor's order, not by wavelength."""
        layout = Layout.of(shape, msfa)
        return replace(layout, positions=tuple(sorted(layout.positions)))

    def component(self, expected: Component, components: Array) -> Component:
        """Only as deep as the residuals are."""
        return expected._replace(depth=max(int(components.max()), ~int(components.min())).bit_length() + 1)

    def check(self, msfa: MSFA | None, lossless: bool) -> None:
        if not lossless:
            raise InputError(
                "transform 'predict' is lossless only; leave out bpp, ratio and psnr, or use 'auto'"
            )


DIRECT, PLANES, KLT, GIVEN, SUBBAND_KLT, PREDICT = Direct(), Planes(), Klt(), Given(), SubbandKlt(), Predict()
BY_NAME = {kind.name: kind for kind in (DIRECT, PLANES, KLT, Fixed(), GIVEN, SUBBAND_KLT, PREDICT)}
