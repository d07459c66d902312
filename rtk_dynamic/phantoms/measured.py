"""The breathing thorax as a linac's imager measures it."""

from math import log

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.phantoms.linac.imaging import Linac, measure

from .thorax import Thorax, full_turn, irregular_breathing


def measured_scan(thorax: Thorax, geometry: Geometry, linac: Linac, *, times: Array | None = None) -> Scan:
    """ln(flood / signal), with no more in its beam than a scanner's export would say."""
    signal = measure([thorax.solid(frame) for frame in range(len(thorax.breathing))], geometry, linac, times=times)
    return exported(signal, geometry, linac, times, thorax.frame_of_reference)


def exported(signal: Array, geometry: Geometry, linac: Linac, times: Array | None, frame_of_reference: str) -> Scan:
    """The scan of a signal [frame, row, column] from `measure`, in the geometry that the scanner states."""
    limit = None if linac.full_scale is None else -log(linac.full_scale)
    beam = Beam(kv=linac.kv, bow_tie=linac.bow_tie > 0, saturation=limit)
    return Scan(-np.log(signal), geometry, times=times, frame_of_reference=frame_of_reference, beam=beam)


def breathing_scan(views: int, shape: tuple[int, int], linac: Linac, *, seconds: float = 40.0) -> tuple[Scan, Thorax]:
    """A scan of irregular breathing over a full turn, with panels of (rows, columns), and its truth."""
    times = np.arange(views) * seconds / views
    thorax = Thorax(irregular_breathing(times))
    return measured_scan(thorax, full_turn(views, shape), linac, times=times), thorax
