"""Interpolates the differences between bands (Brauers and Aach, 2006). Shinoda et al. use it."""

from mscodec.support import Array

from ..msfa.pattern import MSFA
from .sensor import Sensor


def demosaic(frame: Array, msfa: MSFA, threads: int = 1) -> Array:
    sensor = Sensor(frame, msfa)

    def estimate(plane: int) -> Array:
        band = sensor.bands[plane]
        differences = [
            own - sensor.band_at(sensor.planes, band, other) for other, own in enumerate(sensor.planes)
        ]
        return sensor.bands_at(differences, plane) + sensor.planes[plane]

    return sensor.cube(estimate)
