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


@dataclass(frozen=True, eq=False)
class Misfit:
    """W = D H_time H_space D. Each H takes a Gaussian mean away, and H_space also applies the panel's weights w.

    Scatter, hardening, exposure and the volume's own errors change slowly from view to view and from pixel to pixel;
    the filters keep them from being read as motion. `views_wide` and `pixels_wide` are the Gaussians' standard
    deviations. At 0 a filter is off, and with both off Γ is the papers' plain least squares. D is the `trust`
    in each measured ray [view, row, column], or 1.
    """

    projector: Projector
    projections: Array
    ray_weights: Array
    views: Array
    pixels_wide: float = 0.0
    views_wide: float = 0.0
    trust: Array | None = None

    def residual(self, volume: Array, motion: Motion) -> Array:
        return self.projections[self.views] - self.projector.forward(volume, motion, self.views)

    def thinned(self, stride: int) -> "Misfit":
        """In every so many of its views, and in the last."""
        return replace(self, views=np.union1d(self.views[::stride], self.views[-1]))

    def weigh(self, images: Array) -> Array:
        """W r, for r [view, row, column]."""
        weighed = self._space_filter(self._trusted(images))
        return self._trusted(along(self._time_filter, weighed, 0) if self.views_wide else weighed)

    def weigh_in_space(self, images: Array) -> Array:
        """D H_space D r, for r [view, ..., row, column]."""
        return self._trusted(self._space_filter(self._trusted(images)))

    def _trusted(self, images: Array) -> Array:
        if self.trust is None:
            return images
        return images * np.expand_dims(self._trust_in_views, tuple(range(1, images.ndim - 2)))

    @cached_property
    def _trust_in_views(self) -> Array:
        assert self.trust is not None
        return self.trust[self.views]

    def _space_filter(self, images: Array) -> Array:
        root, around = self._root_weights
        return around * images - root * self.blurred(root * images) if self.pixels_wide else root**2 * images

    def variance(self, residual: Array) -> float:
        """Γ for each ray."""
        rays = self.ray_weights.mean(dtype=float) * residual.size
        return max(inner(residual, self.weigh(residual)) / rays, 1e-12)

    @cached_property
    def _time_filter(self) -> Array:
        """H_time, [view, view]."""
        identity = np.eye(len(self.views), dtype=np.float32)
        if not self.views_wide:
            return identity
        # The Laplacian of a graph of views: symmetric and blind to what is constant, however unevenly they are spaced.
        angles = orbit_of(self.projector.geometry).angles
        turn = np.subtract.outer(angles[self.views], angles[self.views])
        distance = ((turn + np.pi) % (2 * np.pi) - np.pi) / (self.views_wide * np.ptp(angles) / len(angles))
        nearness = (np.exp(-(distance**2) / 2) * (np.abs(distance) < 3.5)).astype(np.float32)
        return (np.diag(nearness.sum(1)) - nearness) / nearness.sum(1).max()

    @cached_property
    def _root_weights(self) -> tuple[Array, Array]:
        """w^½ [row, column], the same for all views so that the two filters commute, and w^½ G w^½."""
        root = np.broadcast_to(np.sqrt(self.ray_weights.mean(0)), self.projections.shape[1:])
        return root, root * self.blurred(root) if self.pixels_wide else root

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


def without_streaks(misfit: Misfit, residual: Array) -> Misfit:
    """With less trust in the lines along the axis whose residual [view, row, column] is large from end to end.

    A couch that is seen edge on makes them: it is finer than the voxels, and partly lost in saturated or cut-off rays.
    """
    along_axis = 3 - orbit_of(misfit.projector.geometry).across
    trust = np.ones_like(residual) if misfit.trust is None else misfit.trust
    streaks = np.median(trust * np.abs(residual - misfit.blurred(residual)), along_axis, keepdims=True)
    sizes = ndimage.maximum_filter(streaks, 3) / np.float32(STREAK * np.percentile(streaks, 75) + 1e-6)
    return replace(misfit, trust=trust / np.sqrt(1 + sizes**4))


def gaussian_matrix(count: int, width: float) -> Array:
    """Gaussian smoothing with mirrored ends, which makes the matrix symmetric."""
    return ndimage.gaussian_filter1d(np.eye(count, dtype=np.float32), width, axis=0, mode="reflect")


def inner(a: Array, b: Array) -> float:
    """Σ a b, summed in float64 over the first axis."""
    return float(np.einsum("ij,ij->i", a.reshape(len(a), -1), b.reshape(len(b), -1)).sum(dtype=float))
