"""How water, bone mineral, aluminium and the scintillator stop and scatter photons. Energies are in keV.

data_recipes/phantom_physics.py prints the tables. Tissues are [water, mineral]; the mineral is hydroxyapatite.
"""

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array

ELECTRON_KEV = 511.0
KEV_ANGSTROM = 12.398  # a photon's energy times its wavelength
SCINTILLATOR_MM = 0.6

KEV = np.array([10, 15, 20, 25, 30, 40, 50, 60, 70, 85, 100, 120, 140])
# Per metre at 1 g/cm³, [tissue, (coherent, Compton, photoelectric), energy].
TISSUES = np.array(
    [
        [
            [23.05, 13.33, 8.856, 6.301, 4.694, 2.874, 1.936, 1.392, 1.048, 0.7284, 0.5349, 0.3768, 0.2794],
            [15.5, 16.99, 17.74, 18.12, 18.29, 18.27, 18.03, 17.7, 17.34, 16.79, 16.26, 15.61, 15.01],
            [494.4, 136.9, 54.39, 26.4, 14.58, 5.679, 2.725, 1.493, 0.897, 0.4723, 0.2762, 0.1516, 0.09152],
        ],
        [
            [58.44, 35.85, 23.97, 17.12, 12.87, 8.089, 5.577, 4.078, 3.107, 2.188, 1.622, 1.154, 0.8618],
            [11.42, 13.19, 14.22, 14.82, 15.17, 15.44, 15.42, 15.28, 15.07, 14.69, 14.3, 13.78, 13.3],
            [4650, 1445, 617.7, 316.2, 181.9, 75.23, 37.67, 21.31, 13.14, 7.127, 4.268, 2.401, 1.477],
        ],
    ]
)
# Per metre of the solid. Caesium iodide has its own energies, on both sides of its two K edges.
ALUMINIUM = np.array([7075, 2147, 929, 495.4, 304.5, 153.4, 99.36, 74.98, 62.11, 51.73, 46, 41.39, 38.38])
CSI_KEV = np.array([10, 20, 33.1, 33.2, 35.9, 36.1, 50, 70, 100, 140])
CSI_PHOTOELECTRIC = np.array([75870, 11470, 2796, 9206, 7488, 13230, 5597, 2225, 819, 314.4])

# The squared form factor of independent atoms over its forward value, [tissue, momentum], at sin(θ/2) / λ per Å.
MOMENTA = np.array([0, 0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.6, 0.8, 1.2, 2, 3, 6])
FORM_FACTORS = np.array(
    [
        [1, 0.9485, 0.8153, 0.6471, 0.4861, 0.2553, 0.1375, 0.05746, 0.03722, 0.0226, 0.006868, 0.001295, 2.192e-5],
        [1, 0.9239, 0.7705, 0.6234, 0.5001, 0.3206, 0.2149, 0.1212, 0.08004, 0.03578, 0.008341, 0.003213, 4.58e-4],
    ]
)


def _per_mm(kev: ArrayLike, energies: Array, per_metre: Array) -> Array:
    """Cross sections are close to power laws, so they are interpolated in logarithms."""
    return np.exp(np.interp(np.log(kev), np.log(energies), np.log(per_metre))) / 1000


def interactions(kev: ArrayLike) -> Array:
    """Attenuation per mm at 1 g/cm³, [tissue, (coherent, Compton, photoelectric), ...]."""
    return np.array([[_per_mm(kev, KEV, process) for process in tissue] for tissue in TISSUES])


def tissue_attenuation(kev: ArrayLike) -> Array:
    """Attenuation per mm at 1 g/cm³, [tissue, ...]."""
    return interactions(kev).sum(1)


def aluminium_attenuation(kev: ArrayLike) -> Array:
    """Attenuation per mm."""
    return _per_mm(kev, KEV, ALUMINIUM)


def panel_response(kev: Array) -> Array:
    """The mean energy in keV that a photon leaves in the scintillator."""
    return kev * -np.expm1(-SCINTILLATOR_MM * _per_mm(kev, CSI_KEV, CSI_PHOTOELECTRIC))


def scattering(kev: Array, bins: int) -> Array:
    """Scattering per mm and steradian at 1 g/cm³, [tissue, (coherent, Compton), energy, bin of sin(θ/2)]."""
    sine = (np.arange(bins) + 0.5) / bins
    cosine, momentum = 1 - 2 * sine**2, sine * kev[:, None] / KEV_ANGSTROM
    kept = 1 / (1 + kev[:, None] / ELECTRON_KEV * (1 - cosine))
    thomson, klein_nishina = 1 + cosine**2, kept**2 * (kept + 1 / kept - 1 + cosine**2)
    bound = np.exp([np.interp(momentum, MOMENTA, np.log(squares)) for squares in FORM_FACTORS])
    # An electron that scatters coherently does not recoil: 1 − F² stands for the incoherent scattering function.
    shapes = np.stack([thomson * bound, klein_nishina * (1 - bound)], 1)
    return shapes * (interactions(kev)[:, :2] / (shapes @ steradians(bins)))[..., None]


def steradians(bins: int) -> Array:
    """The solid angle of each of the equal bins of sin(θ/2)."""
    return 4 * np.pi * np.diff(np.linspace(0, 1, bins + 1) ** 2)
