"""The model of the measurement, as the entry points and the multiscale loop use it."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rtk_dynamic.anatomy.masks import from_axis, long_axis
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import transposed
from rtk_dynamic.core.grid import Grid, averaged
from rtk_dynamic.core.imager import Imager
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.panel_alignment import realigned
from rtk_dynamic.core.pyramid import binned_projections, binning
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.corrections import estimate
from rtk_dynamic.corrections.calibration import check_uniform, check_water, imager_from
from rtk_dynamic.corrections.choice import Choice, chosen_effects
from rtk_dynamic.corrections.coarse import seen
from rtk_dynamic.corrections.consistency import linearised
from rtk_dynamic.corrections.conversion import converted, weighed
from rtk_dynamic.corrections.gain import warming
from rtk_dynamic.corrections.inspection import frames_of
from rtk_dynamic.corrections.record import rays_of, record_of, surprises
from rtk_dynamic.corrections.state import State
from rtk_dynamic.corrections.strengths import beliefs
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.projectors.interface import Backend

from .alignment import corrected_by
from .checkpoint import Checkpoint
from .cost import Progress, correction_work
from .extent import air_level, filling, reach_of_rays
from .preprocessing import WRONG_I0, coarsest_voxel, turns, wrong_i0

COARSER = 1.25  # the voxels of the model's own volume, over those at which a search for motion starts; chosen


class Corrector:
    """One scan's frames, and the estimate of their measurement between levels. See `reconstruct` for the choices.

    `scan` is the latest corrected one; at first it is only cut to the lit part of the panel.
    """

    def __init__(
        self, scan: Scan, beam: Beam, effects: tuple[str, ...], imager: Imager, backend: Backend, fast: bool
    ) -> None:
        self.effects, self._beam, self._imager, self._backend = effects, beam, imager, backend
        self._effort = estimate.effort_for(scan.projections.size, effects, fast)
        self._turned = orbit_of(scan.geometry).across == 1
        scan = self._upright(scan)
        self._frames, columns, self._values, warnings = frames_of(scan, beam, effects, imager)
        self._stated, rows = self._frames.panel, self._frames.lit_rows
        self._window = (columns, rows) if self._turned else (rows, columns)
        self._lit = replace(
            scan,
            projections=self._frames.integrals[:, rows],
            geometry=self._frames.lit_geometry,
            weights=None if scan.weights is None else scan.weights[:, rows, columns],
            beam=None,
            saturated=None,
            warnings=(*scan.warnings, *warnings),
        )
        self.scan = self._upright(self._lit)
        self.work = correction_work(self.scan, effects, self._effort)
        self._saturated = beam.saturation is not None and beam.saturation > 0
        self._shades = self._effort.shades_every_level and "shading" in effects

    def first(self, motion: Motion, progress: Progress, water: bool = False) -> Scan:
        """From the frames alone, on a coarse grid that holds all matter. With `water`, that is a cylinder of it."""
        on_progress, orbit = progress.part(self.work.first, "corrections"), orbit_of(self.scan.geometry)
        self._voxel, (bounds, radius) = COARSER * coarsest_voxel(orbit), reach_of_rays(self.scan, orbit)
        self._coarse, grid = self._frames.binned(self._voxel), filling(bounds, self._voxel)
        self._air, support = self._wrong_air(), from_axis(grid, orbit) <= radius + self._voxel / 2
        strengths, priors = beliefs(self.effects, self._beam, self._imager, self._air)
        state = State(strengths, priors, np.zeros(grid.shape, np.float32), grid, support, motion, water=water)
        state = estimate.started(self._coarse, state, self._backend, "scatter" in self.effects)
        self._start = self._improved(state, self._effort.first, 0, on_progress)
        return self._corrected(self._start, self._start.volume, grid)

    def renewed(self, state: Checkpoint, last: bool, progress: Progress) -> Scan:
        """For the level after `state`, with its motion and its geometry in place; the scan keeps the stated geometry.

        It always starts from the first estimate, which a resumed run has too. That was fitted in the stated geometry,
        so the strengths are fitted again if this has changed.
        """
        on_progress = progress.part(self.work.renewal if last else self.work.shading, "corrections")
        errors = corrected_by(state.record.get("alignment"))
        settled = self._start.ideal and not self._saturated  # what a saturated ray crosses is told by the volume
        if settled or not (last or (self._shades and self._start.raw)):
            return self.scan
        stated = transposed(self._stated) if self._turned else self._stated
        panel = transposed(realigned(stated, errors)) if self._turned else realigned(stated, errors)
        self._frames = replace(self._frames, geometry=panel, panel=panel)
        self._coarse, model = self._frames.binned(self._voxel), self._with_volume_of(state)
        start = replace(self._start, motion=model.motion)
        if any(errors) and model.priors and not model.ideal:
            start = estimate.stepped(model, linearised(self._coarse, model, self._backend))
        if last:
            start = self._improved(
                replace(start, volume=model.volume), estimate.RENEWAL, len(estimate.FIRST), on_progress
            )
        return self._corrected(self._shaded(start, model.volume), state.volume, state.grid)

    def calibrated(self, progress: Progress) -> Scan:
        """A closer fit to a cylinder of water. Anything else is refused."""
        self.first(still(len(self.scan)), progress, water=True)
        state, on_progress = self._start, progress.part(self.work.renewal, "corrections")
        inside = check_uniform(state.volume, seen(self._coarse, state.grid), long_axis(self._frames.orbit))
        state = self._improved(state, estimate.CALIBRATION, len(estimate.FIRST), on_progress)
        check_water(state.volume[inside])
        return self._corrected(state, state.volume, state.grid)

    def _wrong_air(self) -> float:
        """The line integral through air if it shows a wrong I0, and else 0. A stated warming is no error of I0."""
        if self._saturated:
            return 0.0
        stated = self._imager.warming if "warming" in self.effects else None
        rise = ((stated or 0) * warming(self._frames.seconds)).astype(np.float32)
        coarse = binned_projections(self.scan.projections, binning(self.scan.geometry, self._voxel))
        level = air_level(coarse + rise[:, None, None])
        return level if level is not None and abs(level) > WRONG_I0 else 0.0

    def _improved(
        self, state: State, rounds: Sequence[estimate.Round], seed: int, on_progress: Callable[[float], None]
    ) -> State:
        for number, plan in enumerate(rounds):
            plan = plan._replace(photons=round(self._effort.photons * plan.photons))
            state = estimate.improved(self._coarse, state, self._backend, plan, seed + number)
            on_progress((number + 1) / len(rounds))
        return state

    def _with_volume_of(self, state: Checkpoint) -> State:
        """In the memory order of a stored checkpoint, so that a resumed run rounds alike."""
        volume = averaged(np.ascontiguousarray(state.volume), state.grid, self._start.grid)
        motion = replace(state.motion, modes=np.ascontiguousarray(state.motion.modes))
        return replace(self._start, volume=volume, motion=motion)

    def _shaded(self, state: State, volume: Array) -> State:
        if "shading" not in self.effects:
            return state
        return replace(state, missed=estimate.missed_scatter(self._coarse, state, volume, self._backend))

    def _corrected(self, state: State, volume: Array, grid: Grid) -> Scan:
        frames, lit = self._frames, self._lit
        integrals, variances = converted(frames, state, np.ascontiguousarray(volume), grid, self._backend)
        weights, usual = weighed(frames, integrals, variances, "weights" in self.effects)
        record = record_of(self.effects, self._values, state, self._imager)
        record["rays"] = rays_of(self._window, frames.saturated[:, frames.lit_rows], weights, usual)
        if lit.weights is not None:
            weights *= lit.weights
        warnings = [wrong_i0(self._air)] if self._air else []
        warnings += surprises(state, self._beam.anti_scatter_grid)
        scan = replace(
            lit,
            projections=integrals,
            weights=weights,
            warnings=(*lit.warnings, *warnings),
            facts={**lit.facts, "corrections": record},
        )
        self.scan = self._upright(scan)
        return self.scan

    def _upright(self, scan: Scan) -> Scan:
        """With rows and columns exchanged if the given rows run across the axis. Done twice, it is undone."""
        if not self._turned:
            return scan
        stacks = {name: getattr(scan, name) for name in ("projections", "weights", "saturated")}
        turned = {name: stack.swapaxes(1, 2) for name, stack in stacks.items() if stack is not None}
        return replace(scan, geometry=transposed(scan.geometry), **turned)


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
