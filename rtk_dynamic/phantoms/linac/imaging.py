"""A scan of solids as a linac's imager measures it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, select
from rtk_dynamic.core.threads import in_parallel
from rtk_dynamic.phantoms.ellipsoids import Solid

from .beam import Beam, kramers, pixel_area, primary_and_flood, with_head_scatter
from .panel import add_lag, gains, stale_gains, with_glare
from .scatter import arc, scatter_fits, scatter_image
from .tissues import REFERENCE_KEV, bodies, water_cylinder

__all__ = ["Linac", "measure", "water_cylinder"]

FRAMES_A_SECOND = 5.5
DARKEST = 1e-12  # without noise; above the rounding of the glare's convolution


@dataclass(frozen=True)
class Linac:
    """The tube, the filters and the panel. The defaults are those of a thorax scan without a grid."""

    kv: float = 120  # 80 to 140
    bow_tie: float = 25  # mm of aluminium added at 200 mm from the central ray (at the isocentre); 0 for none
    hardening: bool = True  # False: every photon has 70 keV
    scatter: float = 1  # factor on the transported scatter; 0 for none, about 0.3 stands for a grid
    glare: float = 0.07  # fraction in the tails
    glare_mm: float = 20  # the kernel's width on the panel
    lag: float = 0.02  # fraction of a steady signal left in the first frame after it, with a tail of seconds
    warming: float = 0.04  # rise of the gain, with a time constant of 15 s
    jitter: float = 0.01  # standard deviation of each pulse's output
    photons: float | None = 6e4  # through air on the central ray, for each mm² of the panel; None for no noise
    full_scale: float | None = 0.4  # the panel clips at this fraction of the flood field; None never
    opening: float = 1.0  # fraction of the rows (centred) that the collimator lights
    rings: float = 0  # standard deviation of each pixel's gain over that in the flood field
    flex: float = 0  # mm at the isocentre by which the bow tie sways to either side, once a turn
    head_scatter: float = 0  # from the tube's filters, over the primary through air on the central ray

    def __post_init__(self) -> None:
        for rule, names, holds in (
            ("from 80 to 140", "kv", lambda value: 80 <= value <= 140),
            ("at least 0", "bow_tie scatter warming jitter rings flex head_scatter", lambda value: 0 <= value < np.inf),
            ("at least 0 and below 1", "glare lag", lambda value: 0 <= value < 1),
            ("positive", "glare_mm", lambda value: 0 < value < np.inf),
            ("positive or None", "photons full_scale", lambda value: value is None or 0 < value < np.inf),
            ("above 0 and at most 1", "opening", lambda value: 0 < value <= 1),
        ):
            for name in names.split():
                if not holds(getattr(self, name)):
                    raise InputError(f"{name} must be {rule}, not {getattr(self, name)}")

    @property
    def beam(self) -> Beam:
        if not self.hardening:
            return Beam(np.array([REFERENCE_KEV]), np.ones(1), self.bow_tie, self.opening)
        return Beam(*kramers(self.kv), self.bow_tie, self.opening)


def measure(
    solids: Sequence[Solid], geometry: Geometry, linac: Linac, *, times: Array | None = None, seed: int = 0
) -> Array:
    """Signal over the (cold) flood field [frame, row, column], float32, positive.

    There is one solid a frame, and the middle one makes the scatter of all. Times are in s, by default 5.5 frames a
    second. The gantry turns about the origin, with its axis along `row_step`. The flood field has the bow tie and
    the glare in it, and an open collimator. For the noise, every photon gives the mean signal of the central ray's.
    """
    if geometry.parallel:
        raise InputError("a linac has a cone beam, but the geometry is parallel")
    if len(solids) != len(geometry):
        raise InputError(f"the geometry has {len(geometry)} views, but there are {len(solids)} solids")
    if times is None:
        times = np.arange(len(solids)) / FRAMES_A_SECOND
    seconds = frozen(times, "times", (len(solids),))
    if (np.diff(seconds) < 0).any():
        raise InputError("times must not run backwards")

    beam, matter = linac.beam, bodies(solids)
    fits = scatter_fits(beam, matter[len(matter) // 2], geometry, seed) if linac.scatter else None
    frames = np.empty((len(geometry), *geometry.shape), np.float32)
    flexes = linac.flex * np.sin(np.radians(arc(geometry)[0]))

    def expose(frame: int) -> None:
        view, random = select(geometry, slice(frame, frame + 1)), np.random.default_rng([seed, frame])
        signal, flood = primary_and_flood(beam, matter[frame], view, float(flexes[frame]))
        if linac.head_scatter:
            signal, flood = with_head_scatter(signal, flood, view, linac.head_scatter)
        if fits is not None:
            signal += linac.scatter * scatter_image(fits[frame], view.shape)
        signal *= random.lognormal(0, linac.jitter)
        if linac.photons is not None:
            photons = linac.photons * pixel_area(view)
            signal = np.maximum(random.poisson(photons * signal), 0.5) / photons  # a starved ray keeps a logarithm
        signal, flood = with_glare(np.array([signal, flood]), view, linac.glare, linac.glare_mm)
        frames[frame] = signal / flood

    in_parallel(expose, range(len(geometry)))
    if linac.lag:
        add_lag(frames, seconds, linac.lag)
    frames *= gains(seconds, linac.warming)[:, None, None]
    if linac.rings:
        frames *= stale_gains(geometry.shape, linac.rings, np.random.default_rng([seed, len(geometry)]))
    return frames.clip(DARKEST, linac.full_scale, out=frames)
