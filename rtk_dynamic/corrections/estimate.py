"""Scatter, the strengths and a coarse volume, each improved from the others in turn. All frames here are coarse."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from rtk_dynamic.anatomy.masks import long_axis
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.projectors.interface import Backend
from rtk_dynamic.reconstruction.metrics import soft_tissue

from .coarse import known_heights, projected, reconstructed, seen
from .consistency import Linearised, linearised
from .fitting import best_fit
from .frames import Frames
from .matter import bone_fraction, continued, water_and_bone
from .measurement import MOST_SCATTER, hardened, lit_primary, primary_fraction
from .scatter import simulate
from .shading import PATIENT, Missed, evened, missed_fraction
from .spectrum import at_reference, photons
from .state import State
from .strengths import BEHIND_A_GRID, GLARE, LAG, PRIORS, when_absent, without_haze

# All are chosen.
STRIPS = 32  # across the beam, each with a spectrum of its own, to follow the bow tie
SUSPECT = 0.65  # of the usual scatter. Steps from above shrink slowly, so a fit that falls below starts again from none
SIGNIFICANT = 2.5  # standard deviations, by which frames must prove what is not expected of them
MOST_CUPPING = 1.6  # the largest factor by which scatter is taken to have lowered the first volume
DARKEST = 5  # percent of the lit rays, which may be left with next to no primary beam
SCANNER_RAYS, LEAST_PHOTONS = 1e7, 0.5  # a scan of fewer rays gets fewer photons, down to this fraction


class Round(NamedTuple):
    """So many `photons` are followed, and what they give replaces a `fraction` of the earlier scatter.

    A round that `fits` also takes a step for the strengths.
    """

    photons: int
    fraction: float
    fits: bool


# Chosen as a balance of the transport's noise against its time.
FIRST = (Round(80_000, 1, False), Round(160_000, 0.6, False), Round(450_000, 0.75, True), Round(450_000, 0.5, True))
RENEWAL = (Round(600_000, 0.5, False),)
CALIBRATION = (Round(1_500_000, 0.5, True),) * 2


class Effort(NamedTuple):
    """The `first` rounds, the fraction of each round's `photons` that is followed, and how often shading is told."""

    first: tuple[Round, ...]
    photons: float
    shades_every_level: bool


def effort_for(rays: int, effects: tuple[str, ...], fast: bool) -> Effort:
    """A scan that is far smaller than a scanner's is a trial, and gets as few photons as a preview."""
    photons = LEAST_PHOTONS if fast else float(np.clip(rays / SCANNER_RAYS, LEAST_PHOTONS, 1))
    return Effort(FIRST[:-1] if fast else FIRST, photons if "scatter" in effects else 0, not fast)


def started(frames: Frames, state: State, backend: Backend, scatters: bool) -> State:
    """With a first volume, for which nothing is subtracted. If the beam `scatters`, that has lowered it."""
    harmless = state.strengths | dict.fromkeys((*GLARE, *LAG), 0.0)
    volume = reconstructed(frames, replace(state, strengths=harmless), backend).volume
    if scatters:
        volume *= np.clip(at_reference("water") / max(soft_tissue(volume), 1e-9), 1, MOST_CUPPING)
    return replace(state, volume=volume)


def improved(frames: Frames, state: State, backend: Backend, plan: Round, seed: int) -> State:
    """After one round."""
    if state.ideal:
        return state
    if plan.photons and (state.raw or state.strengths["scatter"]):
        runs = _transported(frames, state, plan.photons, seed)
        if state.scatter is not None:
            runs = state.scatter + plan.fraction * (runs - state.scatter)
        state = replace(state, scatter=runs)
    if not state.deviations:
        state = _within_darkest_rays(frames, state)
    state = reconstructed(frames, state, backend)
    if not (plan.fits and state.priors):
        return state
    state = stepped(state, linearised(frames, state, backend))
    # A calibration is of raw frames, and its round object could not tell weak scatter from glare and hardening.
    if state.priors.get("scatter") == PRIORS["scatter"] and state.strengths["scatter"] <= SUSPECT and not state.water:
        state = _fitted_from_none(frames, state, backend)
    return reconstructed(frames, state, backend)


def stepped(state: State, linear: Linearised) -> State:
    """After one Gauss-Newton step for the strengths. Unless the frames are raw, only what they prove is kept."""
    found, deviations, _ = best_fit(linear.equations, state.strengths, state.priors)
    if not state.raw:
        found = {name: value if abs(value) > SIGNIFICANT * deviations[name] else 0.0 for name, value in found.items()}
    step = np.array([found[name] - state.strengths[name] for name in found], np.float32)
    volume = np.maximum(linear.volume + np.tensordot(step, linear.changes, 1), 0)
    return replace(state, strengths=state.strengths | found, deviations=deviations, volume=volume)


def missed_scatter(frames: Frames, state: State, volume: Array, backend: Backend) -> Missed | None:
    """What transport has missed, told by a better `volume` on the state's grid; None but for a patient."""
    scatter, level = state.scatter_on(frames), soft_tissue(state.volume * seen(frames, state.grid))
    if scatter is None or not state.raw or not PATIENT[0] < level / at_reference("water") < PATIENT[1]:
        return None
    even, lit = evened(volume, state.grid), frames.lit_rows
    bone, predicted = (projected(each, frames, state, backend) for each in (bone_fraction(even), even))
    wanted = np.exp(-hardened(frames, predicted, state.strengths["hardening"], bone))
    direct, with_scatter = (lit_primary(frames, state.strengths, each)[0] for each in (scatter, None))
    measured = (frames.saturated[:, lit] == 0) * (1 - frames.ignored[:, lit])
    degrees = float(np.degrees(np.abs(np.diff(frames.orbit.angles)).mean()))
    found = missed_fraction(direct / wanted - 1, (with_scatter - direct) / wanted, measured, degrees)
    return Missed(found, frames.rows[lit], frames.columns)


def _transported(frames: Frames, state: State, count: int, seed: int) -> Array:
    """Two runs that share so many photons."""
    assert frames.kv is not None
    body, grid = continued(state.volume, state.grid, long_axis(frames.orbit), known_heights(frames))
    aluminium = np.interp((np.arange(STRIPS) + 0.5) / STRIPS, frames.columns, frames.aluminium)
    lit = np.array([np.mean([frames.lit, frames.penumbra], 0), [0, 1]])
    scene = water_and_bone(body), grid, frames.panel, frames.orbit, photons(frames.kv, aluminium), lit
    return np.array([simulate(*scene, count // 2, 2 * seed + half) for half in range(2)])


def _within_darkest_rays(frames: Frames, state: State) -> State:
    """With the published strengths, lessened until the darkest rays keep a primary beam."""
    usual = {name: state.priors[name].usual for name in ("scatter", *GLARE, *LAG) if name in state.priors}
    primary = primary_fraction(frames, state.strengths | usual, state.scatter_on(frames))
    taken = 1 - np.percentile(primary[:, frames.lit_rows], DARKEST)
    factor = MOST_SCATTER / max(taken, MOST_SCATTER)
    return replace(state, strengths=state.strengths | {name: factor * value for name, value in usual.items()})


def _fitted_from_none(frames: Frames, state: State, backend: Backend) -> State:
    """Frames with little scatter were taken behind a grid, or else were simulated or corrected.

    Hardening cannot tell which, since a volume absorbs it, and scatter and glare each hide behind the other. So the two
    are judged together: frames that show their haze are raw, and keep every effect.
    """
    absent = {name: when_absent(prior) for name, prior in state.priors.items()}
    none = state.strengths | {name: prior.usual for name, prior in absent.items()}
    bare = reconstructed(frames, replace(state, strengths=none), backend)
    linear = linearised(frames, bare, backend)
    gridded = state.priors | {"scatter": BEHIND_A_GRID}
    clear = {name: without_haze(prior) for name, prior in state.priors.items()}
    raw = best_fit(linear.equations, none, clear).cost - best_fit(linear.equations, none, gridded).cost > SIGNIFICANT**2
    return stepped(replace(bare, priors=gridded if raw else absent, raw=raw), linear)
