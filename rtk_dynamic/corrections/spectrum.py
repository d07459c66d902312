"""The tube's spectrum, what matter leaves of it, and what the panel makes of the rest."""

from functools import cache
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, linear_weights

REFERENCE_KEV = 70.0  # corrected volumes are attenuation at this energy, where CT numbers are those of a 120 kV scan
IN_TABLE = 1.0  # mm of aluminium that the table's spectra have passed
USUAL_FILTRATION = 7.86  # mm of aluminium, which give XVI's half-value layer at 120 kV: 7.04 mm (the citrus project)
SCINTILLATOR_MM = 0.6  # of caesium iodide, assumed as usual in linacs' panels


@cache
def table(name: str) -> Array:
    """An array of data_recipes/xray_tables.py. Energies are in keV, and attenuation is per mm."""
    with np.load(Path(__file__).with_name("xray_tables.npz")) as arrays:
        return arrays[name].astype(float)


def at_reference(material: str) -> float:
    """A material's attenuation per mm at the reference energy."""
    return float(np.interp(REFERENCE_KEV, table("energies"), table(material)))


def photons(kv: float, aluminium: ArrayLike) -> Array:
    """The fluence [..., energy] behind so many mm of aluminium, in arbitrary units."""
    voltages = table("voltages")
    place = np.interp([kv], voltages, np.arange(len(voltages)))
    tube = (linear_weights(place, len(voltages)) @ table("tube"))[0]
    return tube * np.exp(-np.multiply.outer(aluminium, table("aluminium")))


def panel_response(cosine: ArrayLike = 1.0) -> Array:
    """The signal [..., energy] of a photon that meets the panel at an angle of this cosine: the energy it leaves."""
    path = SCINTILLATOR_MM / np.asarray(cosine)
    return table("energies") * -np.expm1(-np.multiply.outer(path, table("scintillator")))


def signal_spectrum(kv: float, aluminium: ArrayLike) -> Array:
    """Each energy's fraction [..., energy] of the flood field."""
    signal = photons(kv, aluminium) * panel_response()
    return signal / signal.sum(-1, keepdims=True)


def flood(kv: float, aluminium: ArrayLike) -> Array:
    """The panel's signal without a patient, in the units of `photons`."""
    return photons(kv, aluminium) @ panel_response()
