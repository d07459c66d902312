"""Seeded scans that vary in body, field, arc, dose, metal and faults, to count invented and missed motion."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, select, transformed
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.motion.model import Motion

from . import anatomy
from .ellipsoids import TALL, Solid, line_integrals, moved
from .faults import with_faults
from .noise import with_photon_noise
from .sliding_thorax import SlidingThorax
from .thorax import FROM_LPS, Thorax, irregular_breathing

SHAPE = (48, 64)
FIELDS = {"small": (410, 0), "medium": (410, 115), "large": (410, 170), "wide": (620, 0)}  # width and offset in mm
# Their largest sizes, in mm at the panel or in degrees.
GEOMETRY_FAULTS = {"offset": 4, "tilt": 1, "nod": 1, "distance": 15, "sag": 1.5, "angle_jitter": 0.3, "vibration": 0.5}
# In the order in which they act.
BEAM_FAULTS = ("hardening", "scatter", "exposure_jitter", "bow_tie")
READOUT_FAULTS = ("lag", "saturation", "stale_flood", "wrong_i0", "dead_pixels")
CHANCE = 0.15  # of each fault


class Panel(NamedTuple):
    """Its (rows, columns), its pixels' (width, height) in mm, and its displacement across the axis in mm."""

    shape: tuple[int, int]
    pitch: tuple[float, float]
    offset: float


@dataclass(frozen=True, eq=False)
class Trial:
    """A scan in LPS, and its truth: `tracks` [frame, point, xyz] in mm in its field, and each of GEOMETRY_FAULTS."""

    scan: Scan
    tracks: Array
    geometry_errors: dict[str, float]
    description: str

    def travel(self, motion: Motion) -> float:
        """The range in mm of the landmark that a motion moves most."""
        return float(np.linalg.norm(np.ptp(motion.track(self.tracks[0], 0), axis=0), axis=1).max())

    def error_left(self, motion: Motion) -> float:
        """The mean error of the paths about their means, over that of no motion."""
        truth, found = (each - each.mean(0) for each in (self.tracks, motion.track(self.tracks[0], 0)))
        return float(np.linalg.norm(found - truth, axis=2).mean() / np.linalg.norm(truth, axis=2).mean())


def trial(seed: int, moving: bool) -> Trial:
    """If `moving`, a typical landmark travels from 3 to 20 mm, in 4 to 15 breaths."""
    random = np.random.default_rng([seed, moving])
    field = str(random.choice(list(FIELDS)))
    arc = 200 if not FIELDS[field][1] and random.random() < 0.5 else 360
    views, seconds = int(random.integers(120, 200)), float(random.choice([17, 40, 60]))
    faults = [name for name in (*GEOMETRY_FAULTS, *BEAM_FAULTS, *READOUT_FAULTS) if random.random() < CHANCE]
    travel = float(np.exp(random.uniform(np.log(3), np.log(20)))) if moving else 0.0
    body, solids, tracks = _patient(random, np.linspace(0, seconds, views), travel)
    angles = random.uniform(0, 360) + random.choice([-1, 1]) * np.arange(views) * arc / views
    errors = {
        name: float(random.choice([-1, 1]) * random.uniform(0.3, 1) * largest) * (name in faults)
        for name, largest in GEOMETRY_FAULTS.items()
    }
    panel = Panel(SHAPE, (FIELDS[field][0] / SHAPE[1], 410 / 64), FIELDS[field][1])
    stated, true = (faulty_geometry(angles, panel, each, random) for each in (dict.fromkeys(errors, 0.0), errors))
    integrals = np.array([line_integrals(solid, select(true, slice(k, k + 1)), 2) for k, solid in enumerate(solids)])

    photons = float(10 ** random.uniform(4, 6))
    scan = Scan(integrals, stated, frame_of_reference="lps")
    scan = with_faults(scan, *(name for name in faults if name in BEAM_FAULTS), seed=seed)
    scan = replace(scan, projections=with_photon_noise(scan.projections, photons, random))
    scan = with_faults(scan, *(name for name in faults if name in READOUT_FAULTS), seed=seed)

    words = [*body, f"{field} field", f"{arc}°", f"{seconds:.0f} s", f"{photons:.0e} photons", f"{travel:.1f} mm"]
    return Trial(scan, in_field(tracks, stated), errors, ", ".join(words + faults))


def _patient(random: np.random.Generator, times: Array, travel: float) -> tuple[list[str], list[Solid], Array]:
    """Words, the solid of each frame, and the tracks."""
    body = str(random.choice(["chest", "sliding chest"] if travel else ["chest", "sliding chest", "pelvis"]))
    breathing = irregular_breathing(times, seed=int(random.integers(2**31)))

    expansion = np.interp(times - 0.4, times, breathing) if body == "sliding chest" else None
    chest = travelling_chest(travel, breathing, expansion)
    if travel:
        solids = [chest.solid(frame) for frame in range(len(times))]
    else:
        solids = [_pelvis() if body == "pelvis" else chest.solid(0)] * len(times)
    extras, solids, tracks = set_up(random, solids, vessel_tracks(chest))
    return [body, *extras], solids, tracks


def travelling_chest(travel: float, breathing: Array, expansion: Array | None) -> Thorax:
    """A chest whose median vessel travels `travel` mm. With an `expansion` in each frame, it slides at the pleura."""

    def thorax(depth: float) -> Thorax:
        if expansion is not None:
            return SlidingThorax(depth * breathing, expansion=0.6 * depth * expansion)
        return Thorax(depth * breathing)

    usual = np.median(np.linalg.norm(np.ptp(vessel_tracks(thorax(1)), axis=0), axis=1))
    return thorax(travel / usual)


def vessel_tracks(chest: Thorax) -> Array:
    """[frame, vessel, xyz] in mm."""
    return chest.tracks()[:, -anatomy.VESSELS :]


def set_up(random: np.random.Generator, solids: list[Solid], tracks: Array) -> tuple[list[str], list[Solid], Array]:
    """Words, and each frame's solid and the tracks [frame, point, xyz] with a drawn size, place, couch and metal."""
    scale = np.array([*random.uniform(0.85, 1.2, 2), 1])
    placing = np.column_stack([np.diag(scale), random.uniform(-1, 1, 3) * [45, 20, 30]])
    extras = [str(random.choice(list(COUCHES))), str(random.choice(list(METALS), p=[0.7, 0.15, 0.15]))]
    parts = [part for name in extras for part in (COUCHES | METALS)[name]]

    def placed(whole: Solid) -> Solid:
        for centre, half_axes, value in parts:
            whole = anatomy.with_ellipsoid(whole, np.array(centre), np.diag(half_axes), value)
        return moved(whole, placing)

    return extras, [placed(solid) for solid in solids], tracks * scale + placing[:, 3]


def in_field(tracks: Array, geometry: Geometry) -> Array:
    """Those of tracks [frame, point, xyz] in LPS that lie well within the field of view."""
    middle = tracks.mean(0)
    return tracks[:, (np.hypot(*middle[:, :2].T) < orbit_of(geometry).radius - 15) & (np.abs(middle[:, 2]) < 70)]


# Centres, half axes and attenuations.
Parts = list[tuple[tuple[float, ...], tuple[float, ...], float]]
COUCHES: dict[str, Parts] = {
    "no couch": [],
    "solid couch": [((0, 130, 0), (230, 16, TALL), 0.006)],
    "hollow couch": [((0, 138, 0), (240, 25, TALL), 0.03), ((0, 138, 0), (236, 23, TALL), -0.029)],
}
METALS: dict[str, Parts] = {
    "no metal": [],
    "rods": [((side * 14, 98, 0), (3, 3, 70), 0.25) for side in (-1, 1)],
    "implant": [((70, -90, 45), (20, 5, 22), 0.12)],
}


def _pelvis() -> Solid:
    solid = Solid(
        np.zeros((1, 3)), np.diag([175.0, 112, TALL])[None], np.zeros((1, 1), int), np.array([anatomy.TISSUE])
    )
    bone = anatomy.BONE - anatomy.TISSUE
    for centre, half_axes, value in (
        ((-95, 5, -30), (25, 25, 25), bone),
        ((95, 5, -30), (25, 25, 25), bone),
        ((0, 75, 40), (35, 18, 70), bone),
        ((5, 35, -20), (12, 12, 30), -anatomy.TISSUE),
    ):
        solid = anatomy.with_ellipsoid(solid, np.array(centre), np.diag(half_axes), value)
    return solid


def faulty_geometry(angles: Array, panel: Panel, errors: dict[str, float], random: np.random.Generator) -> Geometry:
    """A linac's views in LPS at angles in degrees, with an error for each of GEOMETRY_FAULTS."""
    offset, turn = panel.offset, np.radians(angles)
    jitter = random.normal(size=(3, len(angles)))
    geometry = Geometry.circular(
        angles + errors["angle_jitter"] * jitter[0],
        sid=1000,
        sdd=1536 + errors["distance"],
        shape=panel.shape,
        pixel_spacing=panel.pitch,
        projection_offset_x=offset + errors["offset"] + errors["sag"] * np.sin(turn) + errors["vibration"] * jitter[1],
        projection_offset_y=errors["sag"] * np.cos(turn) + errors["vibration"] * jitter[2],
        in_plane_angle=errors["tilt"],
        out_of_plane_angle=errors["nod"],
    )
    return transformed(geometry, FROM_LPS["rtk"].T)
