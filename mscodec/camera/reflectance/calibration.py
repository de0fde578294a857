"""Reads the spectral correction from imec's calibration XML, schema versions 0, 1 and 3.

Each filter also passes light of other bands. The file's matrix mixes the filters into *virtual bands* that
are purer. Its rows are those bands, and its columns are the places in the cell.
"""

from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from mscodec.errors import InputError
from mscodec.support import Array

from ..msfa import imec
from ..msfa.pattern import MSFA
from .bands import Bands

_FOR_COUNTS, _FOR_REFLECTANCE = ("irradiance",), ("reflectance", "hyperspectral")  # the types of matrix
_USUAL_SAMPLES = np.arange(400.0, 1001)  # nm; only version 3 lists where its curves are sampled


def corrected_bands(path: Path, filter_set: str | None) -> Bands | None:
    """The virtual bands, or None if the file has no matrix of a known type."""
    with imec.opened(path) as root:
        filters = imec.bands_in(imec.zone_of(root))
        if (info := root.find("filter_info/spectral_correction_info")) is not None:
            return _of_version_0(info, len(filters), path)
        matrices = imec.matrices_for(root, filter_set)
        # A matrix for counts is preferred, since it can be used as it is.
        usable = [one for kind in _FOR_COUNTS + _FOR_REFLECTANCE for one in matrices if _type(one) == kind]
        if not usable or not (virtual := usable[0].findall("virtual_bands/virtual_band")):
            return None
        matrix = _rows(virtual, "coefficients", len(filters))
        if _type(usable[0]) in _FOR_REFLECTANCE:
            matrix /= _energies(root, filters, imec.fitted_filters(root, usable[0]))
        name = (usable[0].findtext("name") or "").strip()
        return Bands.of_rows(
            matrix, _each(virtual, "wavelength_nm"), _each(virtual, "fwhm_nm"), f"the matrix {name} of {path}"
        )


def uncorrected_bands(path: Path, msfa: MSFA) -> Bands:
    """The sensor's own bands, each with the width of the peak that gave it its wavelength."""
    with imec.opened(path) as root:
        filters = imec.bands_in(imec.zone_of(root))
        peaks = [peak for one in filters for peak in one.iterfind("peaks/peak[fwhm_nm]")]
        widths = dict(zip(_each(peaks, "wavelength_nm"), _each(peaks, "fwhm_nm"), strict=True))
    fwhm = [widths[wavelength] for wavelength in msfa.band_wavelengths if wavelength in widths]
    return Bands(msfa.band_wavelengths, fwhm if len(fwhm) == len(msfa.band_wavelengths) else None)


def _of_version_0(info: Element, places: int, path: Path) -> Bands | None:
    virtual = info.findall("virtual_bands/band")
    if all(band.find("custom_spectral_correction") is None for band in virtual):
        return None
    matrix = _rows(virtual, "custom_spectral_correction/data", places)
    fwhm = [imec.number(info, "fwhm_virtual_filters_nm")] * len(virtual)
    return Bands.of_rows(matrix, _each(virtual, "wavelength_nm"), fwhm, f"the matrix of {path}")


def _energies(root: Element, filters: list[Element], fitted: list[Element]) -> Array:
    """Each filter's response to light that is equally strong at all wavelengths.

    A filter's counts, divided by this, are on the scale that a matrix for reflectance expects.
    """
    wavelengths = _sample_points(root, "filter_info/calibration_info/sample_points_nm")
    responses = _rows(filters, "response", len(wavelengths))
    for component in fitted:
        own = _sample_points(component, "sample_points_nm")
        responses *= np.interp(wavelengths, own, _rows([component], "response", len(own))[0])
    energies = responses.sum(axis=1)
    if not (energies > 0).all():
        raise InputError(f"the band of index {energies.argmin()} responds to no light that the filters pass")
    return energies


def _type(matrix: Element) -> str:
    return (matrix.findtext("type") or "").strip().lower()


def _sample_points(parent: Element, tag: str) -> Array:
    return _USUAL_SAMPLES if parent.find(tag) is None else _numbers(parent, tag)


def _each(parents: list[Element], tag: str) -> list[float]:
    values = [imec.number(parent, tag) for parent in parents]
    if not all(0 <= value < np.inf for value in values):
        raise InputError(f"each {tag} must be a finite number that is not negative")
    return values


def _rows(parents: list[Element], tag: str, length: int) -> Array:
    rows = [_numbers(parent, tag) for parent in parents]
    if lengths := {len(row) for row in rows} - {length}:
        raise InputError(f"each {tag} must have {length} numbers, not {min(lengths)}")
    return np.array(rows)


def _numbers(parent: Element, tag: str) -> Array:
    """Version 3 has them in an attribute, with spaces. The others have them as text, with commas."""
    if (element := parent.find(tag)) is None:
        raise InputError(f"{tag} is missing from {parent.tag}")
    text = element.get("values") or element.text or ""
    values = np.array([imec.parse(word, tag) for word in text.replace(",", " ").split()])
    if not len(values) or not np.isfinite(values).all():
        raise InputError(f"{tag} must hold finite numbers")
    return values
