"""What a user's volume holds: attenuation, Hounsfield units or labels. All volumes from outside pass here."""

from enum import Enum, auto

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import select
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.motion.model import Motion, still
from rtk_dynamic.motion.warp import warp

AIR = -1000  # HU
WATER = 0.0193  # per mm at 70 keV (NIST), for a volume that comes without a scan
# Water attenuates 0.027 per mm at 40 keV and 0.017 at 100 keV; scatter makes it look lower. The bounds were chosen wide
# around these, but so that values per cm lie outside.
PLAUSIBLE_WATER = (0.005, 0.08)
# The rest are chosen, not tuned.
FAT = -50  # HU. No attenuation per mm is as negative, even in a streak.
MOST_LABELS = 1000
TOO_DENSE = 5  # times the scan's line integrals. Scatter explains up to 3, and values per cm give 10.
PROBING_VIEWS = 8


class Units(Enum):
    ATTENUATION = auto()
    HOUNSFIELD = auto()
    LABELS = auto()


def units_of(volume: Array) -> Units:
    """By the values alone, since files and ITK's filters change the number type.

    A phantom that is drawn with whole densities looks like labels. Only its scan can tell: see `attenuation_for`.
    """
    lowest, highest = volume.min(), volume.max()
    if lowest <= FAT:
        return Units.HOUNSFIELD
    whole = all((layer == np.round(layer)).all() for layer in volume)
    if whole and lowest < highest and len(np.unique(volume)) <= MOST_LABELS:
        return Units.LABELS
    return Units.ATTENUATION


def from_hounsfield(volume: Array, water: float = WATER) -> Array:
    """water × (1 + HU / 1000), per mm. What lies below air, such as the padding around a CT's circle, is air."""
    return np.maximum(volume.astype(np.float32) - AIR, 0) * np.float32(water / 1000)


def attenuation_for(scan: Scan, volume: Array, grid: Grid, name: str) -> tuple[Array, list[str]]:
    """The volume as the attenuation per mm that the scan measured, and a warning if it had to be converted.

    Hounsfield units get the value of water that fits the scan. Other values that cannot be the scan's are refused.
    """
    units = units_of(volume)
    if units is Units.HOUNSFIELD:
        water = _fitted_factor(scan, from_hounsfield(volume, 1), grid) or WATER
        if not PLAUSIBLE_WATER[0] <= water <= PLAUSIBLE_WATER[1]:
            raise InputError(
                f"{name} looks like Hounsfield units, but fits the scan only if water attenuates {water:.2g} per mm; "
                "check that it lies where the scanned body does"
            )
        return from_hounsfield(volume, water), [converted(name, water)]
    factor = _fitted_factor(scan, volume, grid)
    if factor and factor < 1 / TOO_DENSE:
        if units is Units.LABELS:
            raise label_map(name)
        raise InputError(
            f"{name} is not attenuation per mm: its line integrals are {1 / factor:,.0f} times the scan's. "
            "Is it per cm, relative to water, or Hounsfield units plus 1000?"
        )
    return volume, []


def attenuation_of(volume: Array, name: str) -> tuple[Array, list[str]]:
    """As `attenuation_for`, where there is no scan."""
    units = units_of(volume)
    if units is Units.LABELS:
        raise label_map(name)
    if units is Units.HOUNSFIELD:
        return from_hounsfield(volume), [converted(name, WATER)]
    return volume, []


def warp_in_own_units(volume: Array, grid: Grid, motion: Motion, frame: int) -> Array:
    """One frame of a volume of attenuation or of Hounsfield units. The density correction needs attenuation."""
    if motion.tissue and units_of(volume) is Units.HOUNSFIELD:
        attenuation = warp(from_hounsfield(volume, motion.tissue), grid, motion, frame)
        return attenuation * np.float32(1000 / motion.tissue) + AIR
    return warp(volume, grid, motion, frame)


def converted(name: str, water: float) -> str:
    return f"The {name} is in Hounsfield units. It was converted to attenuation, with water at {water:.4f} per mm."


def label_map(name: str) -> InputError:
    return InputError(f"{name} holds only a few whole numbers, like a label map; it must be attenuation per mm, or HU")


def _fitted_factor(scan: Scan, volume: Array, grid: Grid) -> float:
    """The median of measured over computed line integrals, on the rays through thick matter; 0 if there are none."""
    from rtk_dynamic.projectors.fused.slices import fused_projector  # loads Numba, which `frame` does not need

    views = np.arange(0, len(scan), max(len(scan) // PROBING_VIEWS, 1))
    computed = fused_projector(select(scan.geometry, views), grid).forward(
        volume, still(len(views)), np.arange(len(views))
    )
    thick = computed > max(computed.max() / 2, 0)
    if not thick.any():
        return 0.0
    return max(float(np.median(scan.projections[views][thick] / computed[thick])), 0.0)
