"""The data term Γ = rᵀ W r, where r = p − Π[f(x + u)] over some views."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array, along
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.projectors.interface import Projector

# Both were tuned on the clinic cases of docs/accuracy.md.
STREAK = 3.0  # times the usual size of a line's residual, at which it counts half
STEADY = 0.02  # of the scan, about half a breath
LEAST_VARIANCE = 1e-12  # of a line integral: single precision's rounding


@dataclass(frozen=True, eq=False)
class Misfit:
    """Γ = ½ Σ G_ij d_i d_j (r_i − r_j)² over the pairs of pixels in each view, for a Gaussian G that is `pixels_wide`.

    What is left of scatter, hardening and exposure is smooth on the panel, and so counts for next to nothing: it is as
    if a smooth field were fitted to each view. With `pixels_wide` at 0, Γ = Σ d² r², the papers' plain least squares.
    d is the root of the panel's `ray_weights`, times the `trust` in each measured ray [view, row, column].
    """

    projector: Projector
    projections: Array
    ray_weights: Array
    views: Array
    pixels_wide: float = 0.0
    trust: Array | None = None

    def residual(self, volume: Array, motion: Motion) -> Array:
        return self.projections[self.views] - self.projector.forward(volume, motion, self.views)

    def weigh(self, images: Array) -> Array:
        """W r, for r [view, ..., row, column]."""
        root, around = (np.expand_dims(each, tuple(range(1, images.ndim - 2))) for each in self._root_weights)
        return around * images - root * self.blurred(root * images) if self.pixels_wide else around * images

    def by_view(self, residual: Array) -> Array:
        """Γ for each ray, in each view."""
        sums = np.einsum("vrc,vrc->v", residual, self.weigh(residual)).astype(float)
        return np.maximum(sums / self.rays_a_view, LEAST_VARIANCE)

    def variance(self, residual: Array) -> float:
        """Γ for each ray."""
        return float(self.by_view(residual).mean())

    @cached_property
    def rays_a_view(self) -> float:
        return float(self.ray_weights.mean(dtype=float) * self.projections[0].size)

    @cached_property
    def _root_weights(self) -> tuple[Array, Array]:
        """d [view, row, column], and d G d."""
        root = np.broadcast_to(np.sqrt(self.ray_weights.mean(0)), (1, *self.projections.shape[1:]))
        root = root if self.trust is None else root * self.trust[self.views]
        return root, root * self.blurred(root) if self.pixels_wide else root**2

    @cached_property
    def _gaussians(self) -> list[Array]:
        return [gaussian_matrix(count, self.pixels_wide) for count in self.projections.shape[1:]]

    def blurred(self, images: Array) -> Array:
        return along(self._gaussians[1], along(self._gaussians[0], images, -2), -1)


def trust_in(weights: Array | None) -> Array | None:
    """D for rays' weights [view, row, column]. Weights that followed the breathing would pass for motion themselves."""
    if weights is None:
        return None
    steady = along(gaussian_matrix(len(weights), len(weights) * STEADY), weights, 0)
    return np.sqrt(np.minimum(steady, 3 * weights))  # but a ray that is no measurement stays out


def without_streaks(misfit: Misfit, residual: Array, fitted: Array | slice = slice(None)) -> Misfit:
    """With less trust in the lines along the axis whose residual [view, row, column] is large from end to end.

    A couch that is seen edge on makes them: it is finer than the voxels, and partly lost in saturated or cut-off rays.
    The trust in the `fitted` views does not depend on the others. Plain least squares stays as it is.
    """
    if not misfit.pixels_wide:
        return misfit
    along_axis = 3 - orbit_of(misfit.projector.geometry).across
    trust = np.ones_like(residual) if misfit.trust is None else misfit.trust
    streaks = np.median(trust * np.abs(residual - misfit.blurred(residual)), along_axis, keepdims=True)
    sizes = ndimage.maximum_filter(streaks, 3)
    sizes[fitted] = ndimage.maximum_filter(streaks[fitted], 3)
    sizes /= np.float32(STREAK * np.percentile(streaks[fitted], 75) + 1e-6)
    return replace(misfit, trust=trust / np.sqrt(1 + sizes**4))


def gaussian_matrix(count: int, width: float) -> Array:
    """Gaussian smoothing with mirrored ends, which makes the matrix symmetric."""
    return ndimage.gaussian_filter1d(np.eye(count, dtype=np.float32), width, axis=0, mode="reflect")


def inner(a: Array, b: Array) -> float:
    """Σ a b, summed in float64 over the first axis."""
    return float(np.einsum("ij,ij->i", a.reshape(len(a), -1), b.reshape(len(b), -1)).sum(dtype=float))
