"""I0, the intensity of a ray through air: from the INI files' flood field, or from the frames themselves."""

import math

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.scanners.counts import blocks, brightest_plateau

from .pixels import FULL_SCALE, SATURATED
from .settings import FLOODS, Settings

# All of these were chosen, not tuned: no real export was at hand.
_CREDIBLE_I0 = (0.5, 200)  # times the brightest plateau; far above 1, since air may saturate or never be seen
_AIR_INTEGRALS = (-0.2, 0.5)  # a brightest plateau outside these line integrals does not fit I0
_SATURATED_AIR = 0.005  # if a larger fraction of the frames saturates, the brightest plateau is the panel's limit


def choose_i0(settings: Settings, given: float | None, samples: Array) -> tuple[float, str, list[str]]:
    """I0, where it came from, and warnings. `samples` are stored values [frame, row, column]; 0 asks to estimate."""
    air, saturated = air_intensity(samples)
    try:
        if given == 0:
            raise InputError("as asked")
        i0, source = (given, "given") if given else (flood_i0(settings), "INI files")
        if not given and not air * _CREDIBLE_I0[0] < i0 < air * _CREDIBLE_I0[1]:
            raise InputError(f"the INI files give {i0:.0f}, which the frames rule out")
    except InputError as cause:
        if saturated:
            risk = "air saturates the panel, so the true I0 is higher and all attenuation comes out too low; give --i0"
        else:
            risk = "it is too low if no ray passes through air alone; --i0 overrides it"
        return air, "estimated", [f"I0 was estimated from the brightest pixels as {air:.0f} ({cause}): {risk}"]
    brightest = math.log(i0 / air)
    if brightest < _AIR_INTEGRALS[0] or (brightest > _AIR_INTEGRALS[1] and not saturated):
        return i0, source, [f"I0 is {i0:.0f} ({source}), but the brightest pixels, usually air, read {air:.0f}"]
    return i0, source, []


def air_intensity(samples: Array) -> tuple[float, bool]:
    """The intensity of the brightest plateau, and whether that is only the panel's limit."""
    if (blocks(samples).max((2, 4)) <= SATURATED).mean() > _SATURATED_AIR:
        return float(FULL_SCALE), True
    return brightest_plateau(FULL_SCALE - samples.astype(np.float32)), False


def flood_i0(settings: Settings) -> float:
    """The flood field's level, scaled from its exposure to the scan's. InputError says why there is none."""
    if (flood := FLOODS.get(str(settings.value("KVFilter")))) is None:
        raise InputError("KVFilter in the INI files is neither F0 nor F1")
    norm, flood_ma, flood_ms = (settings.positive(f"FloodImage{flood}{part}") for part in ("Norm", "MA", "MS"))
    return norm * settings.positive("TubeMA") * settings.positive("TubeKVLength") / (flood_ma * flood_ms)
