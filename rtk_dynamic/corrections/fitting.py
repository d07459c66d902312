"""The strengths that best join what is believed beforehand with what a scan says."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import ndimage
from scipy.optimize import lsq_linear

from rtk_dynamic.core.arrays import Array

from .spectrum import at_reference
from .strengths import Prior, Strengths

# All are chosen.
TAILS = 4  # the degrees of freedom of each prior, Student's, which gives way to strong evidence
USUAL_TISSUE, TISSUE_DEVIATION = 0.99, 0.04  # of water: soft tissue lies between fat and muscle, at −100 and +50 HU
WATER_ERROR = 0.001  # of water, in the mean over a cylinder: 10 HU in each of about a hundred independent parts
REWEIGHTINGS = 8  # least-squares fits, which approach the one with Student's priors


class Equations(NamedTuple):
    """Residuals [equation] in units of their errors, and their derivatives [strength, equation]."""

    residual: Array
    derivatives: Array


class Fit(NamedTuple):
    """The most probable strengths, their standard deviations, and −2 ln of that probability but for a constant."""

    strengths: Strengths
    deviations: Strengths
    cost: float


def joined(*parts: Equations) -> Equations:
    return Equations(np.concatenate([part.residual for part in parts]), np.hstack([part.derivatives for part in parts]))


def best_fit(equations: Equations, strengths: Strengths, priors: Mapping[str, Prior]) -> Fit:
    """`equations` are linearised about `strengths`, with one row of derivatives for each prior."""
    now = np.array([strengths[name] for name in priors])
    usual, deviation, least, most = np.array([prior[1:] for prior in priors.values()]).T
    data, triangle = np.linalg.qr(equations.derivatives.T.astype(float))
    wanted, found = triangle @ now - data.T @ equations.residual, now
    for _ in range(REWEIGHTINGS):
        width = np.sqrt((TAILS * deviation**2 + (found - usual) ** 2) / (TAILS + 1))
        system = np.vstack([triangle, np.diag(1 / width)])
        found = lsq_linear(system, np.append(wanted, usual / width), (least, most), "bvls").x
    deviations = np.sqrt(np.diag(np.linalg.inv(system.T @ system)))
    surprise = (TAILS + 1) * np.log1p(((found - usual) / deviation) ** 2 / TAILS)
    cost = float(np.sum((triangle @ found - wanted) ** 2) + surprise.sum())
    return Fit(
        dict(zip(priors, found.tolist(), strict=True)), dict(zip(priors, deviations.tolist(), strict=True)), cost
    )


def tissue_equation(volume: Array, changes: Array, uniform: Array) -> Equations:
    """A patient's soft tissue is nearly water. `changes` are the volume's derivatives [strength, z, y, x]."""
    water = at_reference("water")
    if not uniform.any():
        return Equations(np.zeros(0), np.zeros((len(changes), 0)))
    error = (np.median(volume[uniform]) / water - USUAL_TISSUE) / TISSUE_DEVIATION
    # The object may be no patient.
    root = 1 / np.sqrt(1 + error**2 / TAILS)
    return Equations(
        root * np.array([error]), root * changes[:, uniform].mean(1, keepdims=True) / water / TISSUE_DEVIATION
    )


def water_equations(volume: Array, changes: Array, uniform: Array) -> Equations:
    """A water cylinder is water in every voxel that the blur of its surface does not reach."""
    uniform = ndimage.binary_erosion(uniform, iterations=2)
    scale = 1 / (WATER_ERROR * at_reference("water") * np.sqrt(max(uniform.sum(), 1)))
    return Equations(scale * (volume[uniform] - at_reference("water")), scale * changes[:, uniform])
