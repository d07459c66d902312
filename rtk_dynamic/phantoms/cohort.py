"""Numbered patients on worn linacs, small enough to judge a change of the estimation by its median and its worst."""

from dataclasses import dataclass

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.io.scanners.clipping import measured_by

from .ellipsoids import Solid
from .linac.imaging import Linac, measure
from .measured import exported
from .thorax import Thorax, irregular_breathing
from .trials import GEOMETRY_FAULTS, Panel, Trial, faulty_geometry, in_field, set_up, travelling_chest, vessel_tracks

VIEWS, SHAPE, PITCH = 120, (64, 80), 410 / 80  # mm: a linac's panel of 410 mm, binned to 3.3 mm at the isocentre
SPACING = 6.0  # mm: the voxels on which the cohort is judged, about two pixels
# The side to which the panel is displaced, and the arc in degrees.
PROTOCOLS = {"half fan +": (1, 360), "half fan -": (-1, 360), "small field": (0, 200)}
GROUP = 6  # numbers that hold one still patient, one wrong offset and each protocol twice, so that few make a fair mix


@dataclass(frozen=True, eq=False)
class Member:
    """All that was drawn for one number, in LPS: a solid and a time in s for each frame, the geometry as it is and as
    the scanner states it, and the rest as in `Trial`."""

    number: int
    solids: list[Solid]
    times: Array
    true_geometry: Geometry
    stated_geometry: Geometry
    linac: Linac
    tracks: Array
    geometry_errors: dict[str, float]
    description: str

    def signal(self) -> Array:
        """What the panel measures over its flood field, [frame, row, column]. This is the costly part."""
        return measure(self.solids, self.true_geometry, self.linac, times=self.times, seed=self.number)

    def trial(self, signal: Array | None = None) -> Trial:
        """The scan as a reader would give it, and its truth. A `signal` that was kept is not simulated again."""
        scan = exported(
            self.signal() if signal is None else signal, self.stated_geometry, self.linac, self.times, "lps"
        )
        assert scan.beam is not None
        return Trial(measured_by(scan.beam, scan), self.tracks, self.geometry_errors, self.description)


def member(number: int) -> Member:
    """The same for the same number, from 0 up. Each part has its own random numbers, so a change to one leaves the
    others as they are."""
    group = np.random.default_rng([number // GROUP, 0])
    breathes, aligned, protocol = (int(group.permutation(GROUP)[number % GROUP]) for _ in range(3))
    of_gantry, of_breathing, of_patient, of_linac = (np.random.default_rng([number, part]) for part in range(1, 5))

    name = list(PROTOCOLS)[protocol % len(PROTOCOLS)]
    (side, arc), direction = PROTOCOLS[name], of_gantry.choice([-1, 1])
    turned = np.arange(VIEWS) * arc / VIEWS
    angles, times = of_gantry.uniform(0, 360) + direction * turned, turned / of_gantry.uniform(6, 9)  # degrees a second
    panel = Panel(SHAPE, (PITCH, PITCH), side * of_gantry.uniform(115, 160))
    sag, offset = of_gantry.choice([-1, 1], 2) * of_gantry.uniform([0.3, 2], [1, 4])  # mm at the panel
    none = dict.fromkeys(GEOMETRY_FAULTS, 0.0)
    errors = none | {"sag": float(sag), "offset": 0.0 if aligned else float(offset)}
    stated, true = (faulty_geometry(angles, panel, each, of_gantry) for each in (none, errors))

    habit, chest = _chest(of_breathing, times, bool(breathes))
    extras, solids, tracks = set_up(of_patient, [chest.solid(frame) for frame in range(VIEWS)], vessel_tracks(chest))
    linac = _worn_linac(of_linac)
    words = [habit, *extras, name, f"{direction * arc:+}° in {times[-1]:.0f} s", f"{linac.kv:.0f} kV"]
    words.append("bow tie" if linac.bow_tie else "no bow tie")
    return Member(number, solids, times, true, stated, linac, in_field(tracks, stated), errors, ", ".join(words))


def _chest(random: np.random.Generator, times: Array, breathes: bool) -> tuple[str, Thorax]:
    """Words and the chest. Two in three slide at the pleura, with ribs that lag behind the diaphragm."""
    period, lag = random.uniform(3, 5.5), random.uniform(0.1, 0.8)  # s
    travel, spread, slides = random.uniform(5, 18), random.uniform(0.05, 0.35), random.random() < 2 / 3
    # The first breath begins before the scan, which so starts in any phase.
    moments = np.concatenate([[-lag - random.uniform(0, period)], times, times - lag])
    depths = irregular_breathing(moments, period=period, spread=spread, seed=int(random.integers(2**31)))
    diaphragm, ribs = depths[1:].reshape(2, -1)
    chest = travelling_chest(travel * breathes, diaphragm, ribs if slides else None)
    habit = f"{travel:.0f} mm every {period:.1f} s ± {spread:.0%}" + slides * f", ribs {lag:.1f} s late"
    return habit if breathes else "still", chest


def _worn_linac(random: np.random.Generator) -> Linac:
    """The ranges are chosen around the defaults of `Linac`, and come from no measured imager."""
    return Linac(
        kv=float(random.choice([100, 110, 120, 125])),
        bow_tie=random.uniform(15, 30) * (random.random() < 0.75),
        glare=random.uniform(0.03, 0.1),
        glare_mm=random.uniform(10, 40),
        lag=random.uniform(0.01, 0.04),
        warming=random.uniform(0, 0.06),
        photons=10 ** random.uniform(4, 5),
        rings=random.uniform(0.001, 0.005),
        flex=random.uniform(0, 2),
        head_scatter=random.uniform(0.005, 0.03),
    )
