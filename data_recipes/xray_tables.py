"""Make the corrections' table of tube spectra and cross-sections. Needs `pip install spekpy xraylib`."""

from pathlib import Path

import numpy as np
import spekpy
import xraylib

TABLE = Path(__file__).parents[1] / "rtk_dynamic/corrections/xray_tables.npz"
ENERGIES = np.arange(10.0, 151, 2)  # keV, the middles of bins 2 keV wide
VOLTAGES = np.arange(40.0, 151, 5)
ANGLES = np.pi * ((np.arange(96) + 3) / 98) ** 2  # dense where coherent scatter peaks
ANODE_DEGREES = 14
WATER = "Water, Liquid"
MATERIALS = {  # xraylib's name, and g/cm³
    "water": (WATER, 1.0),
    "bone": ("Bone, Cortical (ICRP)", 1.85),
    "aluminium": ("Al", 2.699),
    "scintillator": ("Cesium Iodide", 4.51),
}


def tube(kv):
    """The share of a tungsten tube's photons in each bin, behind 1 mm of aluminium."""
    energies, fluence = spekpy.Spek(kvp=kv, th=ANODE_DEGREES, dk=0.5).filter("Al", 1).get_spectrum()
    binned = np.histogram(energies, np.append(ENERGIES - 1, ENERGIES[-1] + 1), weights=fluence)[0]
    return binned / binned.sum()


def per_mm(cross_section, name, density):
    return [cross_section(name, energy) * density / 10 for energy in ENERGIES]


def main():
    arrays = {"energies": ENERGIES, "voltages": VOLTAGES, "angles": ANGLES, "tube": [tube(kv) for kv in VOLTAGES]}
    for material, compound in MATERIALS.items():
        arrays[material] = per_mm(xraylib.CS_Total_CP, *compound)
    for process, total, differential in (
        ("coherent", xraylib.CS_Rayl_CP, xraylib.DCS_Rayl_CP),
        ("compton", xraylib.CS_Compt_CP, xraylib.DCS_Compt_CP),
    ):
        arrays[process] = [per_mm(total, *MATERIALS[material]) for material in ("water", "bone")]
        arrays[f"{process}_by_angle"] = [[differential(WATER, e, angle) for angle in ANGLES] for e in ENERGIES]
    np.savez_compressed(TABLE, **{name: np.asarray(values, np.float32) for name, values in arrays.items()})


if __name__ == "__main__":
    main()
