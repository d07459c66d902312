"""The model of the measurement, as the entry points and the multiscale loop use it."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.imager import Imager
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.pyramid import binned_projections, binning
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.corrections.calibration import imager_from
from rtk_dynamic.corrections.choice import Choice, chosen_effects
from rtk_dynamic.corrections.correction import Correction
from rtk_dynamic.corrections.estimate import RENEWAL, Anchor, Estimate, effort_for
from rtk_dynamic.corrections.fitting import tissue_equation, water_equations
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.projectors.interface import Backend

from .checkpoint import Checkpoint
from .cost import Progress, correction_work
from .extent import air_level, filling, reach_of_rays
from .preprocessing import WRONG_I0, coarsest_voxel, turns, wrong_i0

COARSER = 1.25  # the voxels of the model's own volume, over those at which a search for motion starts; chosen


class Corrector:
    """Keeps the estimate of one scan's measurement between levels. See `reconstruct` for the choices."""

    def __init__(
        self, scan: Scan, beam: Beam, effects: tuple[str, ...], imager: Imager, backend: Backend, fast: bool
    ) -> None:
        effort = effort_for(scan.projections.size, effects, fast)
        self._correction = Correction(scan, beam, effects, imager, backend, effort)
        self._saturated = beam.saturation is not None and beam.saturation > 0
        self.scan, self.effects = self._correction.uncorrected, effects
        self._warnings: tuple[str, ...] = ()
        self.work = correction_work(self.scan, effects, effort)
        self._shades = effort.shades_every_level and "shading" in effects
        self._first: Estimate

    def first(self, motion: Motion, progress: Progress, anchor: Anchor = tissue_equation) -> Scan:
        scan, on_progress = self.scan, progress.part(self.work.first, "corrections")
        orbit = orbit_of(scan.geometry)
        voxel, (bounds, radius) = COARSER * coarsest_voxel(orbit), reach_of_rays(scan, orbit)
        grid = filling(bounds, voxel)
        support = np.linalg.norm(np.cross(grid.points(), orbit.axis), axis=-1) <= radius + voxel / 2
        air = 0.0
        if not self._saturated:
            level = air_level(binned_projections(scan.projections, binning(scan.geometry, voxel)))
            if level is not None and abs(level) > WRONG_I0:
                air = level
        self._warnings = (wrong_i0(air),) if air else ()
        self._first = self._correction.estimate(grid, support, air, motion, on_progress, anchor)
        return self._corrected(self._first)

    def renewed(self, state: Checkpoint, last: bool, progress: Progress) -> Scan:
        """For the level after `state`. It always starts from the first estimate, which a resumed run has too."""
        on_progress = progress.part(self.work.renewal if last else self.work.shading, "corrections")
        settled = self._first.ideal and not self._saturated  # what a saturated ray crosses is told by the volume
        if settled or not (last or (self._shades and self._first.raw)):
            return self.scan
        # In the memory order of a stored checkpoint, so that a resumed run rounds alike.
        volume = np.ascontiguousarray(state.volume)
        motion = replace(state.motion, modes=np.ascontiguousarray(state.motion.modes))
        rounds = RENEWAL if last else ()
        return self._corrected(self._correction.renewed(self._first, volume, state.grid, motion, rounds, on_progress))

    def calibrated(self, progress: Progress) -> Scan:
        """For a cylinder of water."""
        self.first(still(len(self.scan)), progress, water_equations)
        on_progress = progress.part(self.work.renewal, "corrections")
        return self._corrected(self._correction.calibrated(self._first, on_progress))

    def _corrected(self, estimate: Estimate) -> Scan:
        scan = self._correction.corrected(estimate)
        self.scan = replace(scan, warnings=(*scan.warnings, *self._warnings))
        return self.scan


def corrector_for(
    scan: Scan, corrections: Choice, imager: Imager | None, backend: Backend, fast: bool = False
) -> Corrector | None:
    """None if there is nothing to correct."""
    if not isinstance(scan, Scan):
        raise InputError(f"scan must be a Scan, as read_scan gives it, not a {type(scan).__name__}")
    if imager is not None and not isinstance(imager, Imager):
        raise InputError(f"imager must be an Imager, as read_imager gives it, not a {type(imager).__name__}")
    beam = scan.beam
    if imager is not None and imager.kv is not None:
        if beam is not None and beam.kv is not None and abs(beam.kv - imager.kv) > 1:
            raise InputError(f"the imager's values are for {imager.kv:g} kV, but the scan was taken at {beam.kv:g} kV")
        beam = replace(beam or Beam(), kv=imager.kv)
    effects = chosen_effects(corrections, beam, scan.geometry.parallel, turns(scan.geometry))
    if effects and "corrections" in scan.facts:
        if corrections not in (None, "auto"):
            raise InputError("the scan has been corrected already; give corrections=None, or the scan as it was read")
        return None
    return Corrector(scan, beam or Beam(), effects, imager or Imager(), backend, fast) if effects else None


def correct_projections(
    scan: Scan,
    *,
    corrections: Choice = None,
    imager: Imager | None = None,
    backend: str = "fused",
    threads: int | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> Scan:
    """The scan as line integrals at one energy with a weight for each ray, cut to the lit part of its panel.

    Args:
        scan: As it was measured. Its `beam` decides what can be corrected.
        corrections: As in `reconstruct`.
        imager: As in `reconstruct`.
        backend: As in `reconstruct`.
        threads: As in `reconstruct`.
        progress: As in `reconstruct`.

    Returns:
        The corrected scan. What was assumed and fitted is in its `facts["corrections"]`.

    Examples:
        >>> corrected = rtk_dynamic.correct_projections(scan, corrections="weights")
        >>> corrected.facts["corrections"]["applied"]
        ['weights']
    """
    with using_threads(threads):
        corrector = corrector_for(scan, corrections, imager, backend_named(backend))
        meter = Progress(corrector.work.first if corrector else 1, progress)
        scan = corrector.first(still(len(scan)), meter) if corrector else scan
    meter.finish()
    return scan


def calibrate(
    scan: Scan,
    *,
    imager: Imager | None = None,
    backend: str = "fused",
    threads: int | None = None,
    progress: Callable[[float, str], None] | None = None,
) -> Imager:
    """An imager's own values, from its scan of a cylinder of water.

    Args:
        scan: An uncorrected cone-beam turn about the cylinder, whose `beam` states the voltage.
        imager: Values that are known, and are kept as they are.
        backend: As in `reconstruct`.
        threads: As in `reconstruct`.
        progress: As in `reconstruct`.

    Returns:
        The values, for `write_imager` or the argument `imager` of `reconstruct`.

    Examples:
        >>> imager = rtk_dynamic.calibrate(rtk_dynamic.read_scan("water"))  # doctest: +SKIP
        >>> rtk_dynamic.write_imager("imager.toml", imager)  # doctest: +SKIP
    """
    with using_threads(threads):
        corrector = corrector_for(scan, "auto", imager, backend_named(backend))
        if corrector is None or "scatter" not in corrector.effects:
            raise InputError(
                "to calibrate, give an uncorrected cone-beam scan that turns about the cylinder, and its voltage (--kv)"
            )
        meter = Progress(corrector.work.first + corrector.work.renewal, progress)
        record = corrector.calibrated(meter).facts["corrections"]
    meter.finish()
    return imager_from(record["values"], imager or Imager())
