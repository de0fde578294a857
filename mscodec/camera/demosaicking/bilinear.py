"""Interpolates each band alone."""

from mscodec.support import Array

from ..msfa.pattern import MSFA
from .sensor import Sensor


def demosaic(frame: Array, msfa: MSFA, threads: int = 1) -> Array:
    sensor = Sensor(frame, msfa)
    return sensor.cube(lambda plane: sensor.bands_at(sensor.planes, plane))
