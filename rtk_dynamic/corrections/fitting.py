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
# Soft tissue lies between fat and muscle, at −100 and +50 HU.
USUAL_TISSUE, TISSUE_DEVIATION = 0.99, 0.04
# A water cylinder is held to 10 HU, and all its voxels together count as only so many measurements.
WATER_DEVIATION, INDEPENDENT_VOXELS = 0.01, 100
REWEIGHTINGS = 8  # least-squares fits, which approach the one with Student's priors


class Equations(NamedTuple):
    """Residuals [equation] in units of their errors, and their derivatives [strength, equation]."""

    residual: Array
    derivatives: Array


def joined(*parts: Equations) -> Equations:
    return Equations(np.concatenate([part.residual for part in parts]), np.hstack([part.derivatives for part in parts]))


def best_strengths(
    equations: Equations, strengths: Strengths, priors: Mapping[str, Prior]
) -> tuple[Strengths, Strengths]:
    """The most probable values of the strengths that have priors, and their standard deviations.

    `equations` are linearised about `strengths`, with one row of derivatives for each prior.
    """
    now = np.array([strengths[name] for name in priors])
    usual, deviation, least, most = np.array([prior[1:] for prior in priors.values()]).T
    data, triangle = np.linalg.qr(equations.derivatives.T.astype(float))
    wanted, found = triangle @ now - data.T @ equations.residual, now
    for _ in range(REWEIGHTINGS):
        width = np.sqrt((TAILS * deviation**2 + (found - usual) ** 2) / (TAILS + 1))
        system = np.vstack([triangle, np.diag(1 / width)])
        found = lsq_linear(system, np.append(wanted, usual / width), (least, most), "bvls").x
    deviations = np.sqrt(np.diag(np.linalg.inv(system.T @ system)))
    return dict(zip(priors, found.tolist(), strict=True)), dict(zip(priors, deviations.tolist(), strict=True))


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
    scale = np.sqrt(INDEPENDENT_VOXELS / max(uniform.sum(), 1)) / WATER_DEVIATION / at_reference("water")
    return Equations(scale * (volume[uniform] - at_reference("water")), scale * changes[:, uniform])
