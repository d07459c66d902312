"""Beam hardening: from line integrals of a spectrum to those at the reference energy."""

from dataclasses import dataclass

import numpy as np

from rtk_dynamic.core.arrays import Array

from .spectrum import at_reference, signal_spectrum, table

# Both are chosen.
THICKEST = 500.0  # mm of water up to which the polynomials are fitted
USUAL_BONE = 15.0  # mm of cortical bone about which its effect is made linear


def polychromatic(spectrum: Array, water: Array, bone: float = 0.0) -> Array:
    """−ln Σ_E s(E) exp(−μ_water(E) water − μ_bone(E) bone), [column, path], for spectra [column, energy] and mm."""
    return -np.log(spectrum @ np.exp(-np.outer(water, table("water")) - bone * table("bone")).T)


@dataclass(frozen=True, eq=False)
class Linearisation:
    """p = q (w₀ + w₁ q + w₂ q²) + bone × (b₀ + b₁ q + b₂ q²), with coefficients [power, column].

    q is the measured line integral, p that at the reference energy, and bone the ray's path in cortical bone in mm.
    """

    water: Array
    bone: Array

    def __call__(self, measured: Array, bone: Array | None = None) -> Array:
        (w0, w1, w2), (b0, b1, b2) = self.water, self.bone
        linear = measured * (w0 + measured * (w1 + measured * w2))
        return linear if bone is None else linear + bone * (b0 + measured * (b1 + measured * b2))


def linearisation(kv: float, aluminium: Array) -> Linearisation:
    """For columns behind so many mm of aluminium each."""
    spectrum, paths = signal_spectrum(kv, aluminium), np.linspace(5, THICKEST, 40)
    through_water = polychromatic(spectrum, paths)
    water = _quadratics(through_water, at_reference("water") * paths / through_water)
    with_bone = polychromatic(spectrum, paths, USUAL_BONE)
    wanted = at_reference("water") * paths + at_reference("bone") * USUAL_BONE
    missing = wanted - Linearisation(water, water)(with_bone.T).T
    return Linearisation(water, _quadratics(with_bone, missing / USUAL_BONE))


def _quadratics(x: Array, y: Array) -> Array:
    """The coefficients [power, column] of least squares, for points [column, point]."""
    return (np.linalg.pinv(x[..., None] ** np.arange(3)) @ y[..., None])[..., 0].T.astype(np.float32)
