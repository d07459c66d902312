"""The two configurations of Jailin et al. 2021 (sections 3.1 and 3.2) beside our defaults, on the ellipsoid thorax.

python data_recipes/jailin_configurations.py

docs/papers.md lists what still differs from the paper in the rows that bear its name.
"""

import numpy as np

from rtk_dynamic import Geometry, edge_rise, reconstruct
from rtk_dynamic.core.geometry import transformed
from rtk_dynamic.phantoms.thorax import FROM_LPS, Thorax, full_turn, irregular_breathing

DOME = (-70, 0, -95), (-70, 0, -30)  # from the liver into the right lung
ONE_ELEMENT = 1000  # mm


def simulation():
    """Section 3.1: parallel rays, 4.5 breaths in ten phases, and eight views a phase."""
    phases = np.arange(360) // 8 % 10
    geometry = Geometry.circular(np.arange(360), sid=1000, sdd=0, shape=(64, 96), pixel_spacing=4)
    thorax = Thorax(np.sin(np.pi * phases / 10) ** 2)
    return thorax, thorax.scan(transformed(geometry, FROM_LPS["rtk"].T))


def clinic():
    """Section 3.2: a half-fan panel and irregular breathing, with half the paper's views and breaths."""
    thorax = Thorax(irregular_breathing(np.arange(338) * 0.2))
    return thorax, thorax.scan(full_turn(338, (72, 104), offset=150))


# With tetrahedra, the first level is of hexahedra (C8) and the later ones of the lungs' mesh (T4).
PAPER = {"space": "tetrahedra", "element": ONE_ELEMENT, "misfit": "plain", "density": False, "total_variation": 0}
PAPER |= {"bulk_shift": False, "align": False}
CONFIGURATIONS = {
    simulation: PAPER | {"nodes": 579, "relaxed_modes": 0, "time_functions": ["absolute", "square", "sine", "cosine"]},
    clinic: PAPER
    | {
        "nodes": 192,
        "still_wall": True,
        "relaxed_modes": 1,
        "time_functions": ["sine", "cosine", "constant", "linear"],
    },
}


def measure(thorax, scan, options):
    result = reconstruct(scan, spacing=4, size=(88, 60, 56), **options)
    tracks, anchor = thorax.landmark_errors(result.motion), thorax.middle_frame
    volumes = result.static, result.frame(anchor), thorax.volume(anchor, result.grid)
    edges = [edge_rise(volume, result.grid, *DOME) for volume in volumes]
    fall = result.metrics["residual_rms"]["before"] / result.metrics["residual_rms"]["after"]
    return "{:.2f} | {:.2f} | {:.1f} | {:.1f} | {:.1f} | {:.1f}".format(*tracks, fall, *edges)


if __name__ == "__main__":
    print("| scan | model | landmarks before, mm | after | residual lower by | edge before, mm | after | true |")
    print("|---" * 8 + "|")
    for make, paper in CONFIGURATIONS.items():
        case = make()
        for name, options in (("the paper's", paper), ("default", {})):
            print(f"| {make.__name__} | {name} | {measure(*case, options)} |", flush=True)
