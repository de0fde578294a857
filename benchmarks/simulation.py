"""A camera simulated from the response curves in its imec calibration file.

It reads the file by itself and never looks at the correction matrix, so it can judge mscodec's use of that.
"""

from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
from scipy.ndimage import gaussian_filter1d

import corpus
import mscodec
from mscodec.support import Array

LAMP_KELVIN = 2900
DARK_LEVEL, WHITE_LEVEL = 0.03, 0.85  # as shares of the full scale
VIGNETTING = 0.35  # the share of the light that the corners lose
GAIN_SPREAD = 0.01  # between pixels
READ_NOISE = 13  # electrons
FULL_WELL = 4400  # electrons at the full scale: about 1023 over the measured gain that two of the files state


class Camera:
    def __init__(self, path: Path, filter_set: str | None = None) -> None:
        self.path, self.filter_set = path, filter_set
        self.msfa = mscodec.MSFA.load(path, filter_set=filter_set)
        self.nanometres, responses = _responses(ElementTree.parse(path).getroot(), filter_set)
        self.full_scale = 2**self.msfa.bit_depth - 1
        lit = responses * _lamp(self.nanometres)
        self._counts = lit * WHITE_LEVEL * self.full_scale / lit.sum(axis=1).max()  # (places, nanometres)
        self._gain = self.full_scale / FULL_WELL
        floor = (READ_NOISE * self._gain) ** 2 + 1 / 12 - self._gain * DARK_LEVEL * self.full_scale
        self.noise = mscodec.Noise(self._gain, floor)

    def random_spectra(self, count: int, seed: int = 0) -> Array:
        """Noise that is smoothed by a Gaussian of 30 nm, with a mean of 0.5 and a deviation of 0.17."""
        noise = np.random.default_rng(seed).normal(size=(count, len(self.nanometres)))
        smooth = gaussian_filter1d(noise, 30, axis=1)
        return (0.5 + 0.17 * smooth / smooth.std()).clip(0, 1)

    def at(self, spectra: Array, wavelengths: list[float]) -> Array:
        return np.array([np.interp(wavelengths, self.nanometres, spectrum) for spectrum in spectra])

    def patches(self, labels: Array, spectra: Array) -> Array:
        """The frame without noise, of a scene in which each pixel has the spectrum that its label names."""
        return self._exposed((self._counts @ spectra.T)[self._places(labels.shape), labels])

    def mixtures(self, shares: Array, spectra: Array) -> Array:
        """The same for `shares` of (rows, columns, spectra), which say how much a pixel has of each."""
        return self._exposed(np.vecdot(shares, (self._counts @ spectra.T)[self._places(shares.shape)]))

    def flat(self, shape: tuple[int, int], reflectance: float) -> Array:
        return self.patches(np.zeros(shape, int), np.full((1, len(self.nanometres)), reflectance))

    def read_out(self, exposed: Array, rng: np.random.Generator) -> Array:
        """Adds the photons' noise and the read noise, and rounds."""
        deviation = np.sqrt(self.noise.sigma(exposed) ** 2 - 1 / 12)
        return np.rint(rng.normal(exposed, deviation)).clip(0, self.full_scale).astype(np.uint16)

    def references(
        self, shape: tuple[int, int], count: int, rng: np.random.Generator
    ) -> list[Iterator[Array]]:
        """So many noisy frames of the white panel, and of the covered lens."""
        return [map(self.read_out, [self.flat(shape, value)] * count, [rng] * count) for value in (1, 0)]

    def _places(self, shape: tuple[int, ...]) -> Array:
        (y, x), (height, width), (top, left) = (
            np.ogrid[: shape[0], : shape[1]],
            self.msfa.shape,
            self.msfa.offset,
        )
        return (y - top) % height * width + (x - left) % width

    def _exposed(self, light: Array) -> Array:
        (rows, columns), (y, x) = light.shape, np.indices(light.shape, sparse=True)
        falloff = 1 - VIGNETTING * 2 * ((y / rows - 0.5) ** 2 + (x / columns - 0.5) ** 2)
        gains, offsets = np.random.default_rng(1).normal(1, GAIN_SPREAD, (2, rows, columns))
        return light * falloff * gains + DARK_LEVEL * self.full_scale * offsets


def calibrations() -> list[tuple[Path, str | None]]:
    """Each calibration file of the test data, once for each of its filter sets."""
    paths = sorted((corpus.DATA / "calibration").glob("*.xml")) if corpus.available() else []
    sets = {path: ("600-875", "675-975") if "600_1000" in path.name else (None,) for path in paths}
    return [(path, name) for path in paths for name in sets[path]]


def _lamp(nanometres: Array) -> Array:
    """Planck's law."""
    return nanometres**-5.0 / np.expm1(1.4388e7 / (nanometres * LAMP_KELVIN))


def _responses(root: ElementTree.Element, filter_set: str | None) -> tuple[Array, Array]:
    """The wavelengths, and the response at each of them for each place in the cell."""

    def numbers(element: ElementTree.Element) -> Array:
        return np.array((element.get("values") or element.text).replace(",", " ").split(), float)

    def wavelengths(element: ElementTree.Element | None) -> Array:
        return np.arange(400.0, 1001) if element is None else numbers(element)

    nanometres = wavelengths(root.find("filter_info/calibration_info/sample_points_nm"))
    if root.get("version") == "0":
        curves = [numbers(data) for data in root.iterfind("filter_info/bands/band/response_composition/data")]
        return nanometres, curves * numbers(root.find(".//rejection_filter/filter_response/data"))
    curves = np.array([numbers(response) for response in root.iterfind(".//bands/band/response")])
    fitted = root.findall("system_info/optical_components/*")
    fitted += root.findall(f".//correction_matrix[name='hsi_{filter_set}']/optical_components/*")
    for part in fitted:
        curves *= np.interp(
            nanometres, wavelengths(part.find("sample_points_nm")), numbers(part.find("response"))
        )
    return nanometres, curves
