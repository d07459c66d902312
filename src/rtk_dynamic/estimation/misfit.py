"""The data term Γ = rᵀ W r, where r = p − Π[f(x + u)] over some views."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..arrays import Array, along
from ..motion.model import Motion
from ..projectors.interface import Projector


@dataclass(frozen=True, eq=False)
class Misfit:
    """W = w^½ H_time H_space w^½, with ray weights w and two filters H = I − Gaussian.

    Scatter, hardening, exposure and the volume's own errors change slowly from view to view and from pixel to pixel;
    the filters keep them from being read as motion. `views_wide` and `pixels_wide` are the Gaussians' standard
    deviations. At 0 a filter is off, and with both off Γ is the papers' plain least squares.
    """

    projector: Projector
    projections: Array
    ray_weights: Array
    views: Array
    pixels_wide: float = 0.0
    views_wide: float = 0.0

    def residual(self, volume: Array, motion: Motion) -> Array:
        return self.projections[self.views] - self.projector.forward(volume, motion, self.views)

    def weigh(self, images: Array) -> Array:
        """W r, for r [view, row, column]."""
        weighed = self.weigh_in_space(images)
        return (
            along(self.time_filter, weighed, 0) * self.root_weights if self.views_wide else weighed * self.root_weights
        )

    def weigh_in_space(self, images: Array) -> Array:
        """H_space w^½ r, for r [..., view, row, column]."""
        images = images * self.root_weights
        if not self.pixels_wide:
            return images
        down, across = (gaussian_matrix(n, self.pixels_wide) for n in images.shape[-2:])
        return images - down @ images @ across

    def variance(self, residual: Array) -> float:
        """Γ for each ray."""
        rays = self.ray_weights.mean(dtype=float) * residual.size
        return max(inner(residual, self.weigh(residual)) / rays, 1e-12)

    @cached_property
    def time_filter(self) -> Array:
        """H_time, [view, view]."""
        identity = np.eye(len(self.views), dtype=np.float32)
        if not self.views_wide:
            return identity
        # The Laplacian of a graph of views: symmetric and blind to what is constant, however unevenly they are spaced.
        distance = np.subtract.outer(self.views, self.views) / self.views_wide
        nearness = (np.exp(-(distance**2) / 2) * (np.abs(distance) < 3.5)).astype(np.float32)
        return (np.diag(nearness.sum(1)) - nearness) / nearness.sum(1).max()

    @cached_property
    def root_weights(self) -> Array:
        return np.sqrt(self.ray_weights[self.views])


def gaussian_matrix(count: int, width: float) -> Array:
    """Gaussian smoothing with mirrored ends, which makes the matrix symmetric."""
    return ndimage.gaussian_filter1d(np.eye(count, dtype=np.float32), width, axis=0, mode="reflect")


def inner(a: Array, b: Array) -> float:
    """Σ a b, summed in float64 over the first axis."""
    return float(np.einsum("ij,ij->i", a.reshape(len(a), -1), b.reshape(len(b), -1)).sum(dtype=float))
