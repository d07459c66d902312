"""A first guess for layers that slide further than their texture is wide, where Gauss-Newton would mix them up.

All views are resampled on one plane. The texture of one layer is then the same in all of them up to a rigid move, so
correlation follows it from view to view. It is subtracted, and the next layer is followed in what is left.
Moves are [view, (a, b, turn)] in pixels and radians: a view shows at x what lies at R x + (a, b) in the reference.
"""

from functools import partial
from itertools import combinations

import numpy as np
from scipy import fft, ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.geometry import Geometry, projection_matrices, select
from rtk_dynamic.core.grid import Grid, covering
from rtk_dynamic.motion.bases.poses import RigidBodies
from rtk_dynamic.motion.model import still
from rtk_dynamic.projectors.interface import Projector

from .drift import mimicked_heights, reordered
from .sweep import Sweep

# All were tuned on the plates of data_recipes/tomosynthesis_limits.py.
SEEDS = 4  # views with which a layer's pursuit is begun
LARGEST_TURN = np.radians(10)
PLATEAU = 0.85  # of the usual line integral through the whole slab


class LayerSearch:
    """Poses [view, layer, unknown] of layers that share the projector's grid equally and move by up to `amplitude`."""

    def __init__(
        self, projector: Projector, projections: Array, sweep: Sweep, bodies: RigidBodies, amplitude: float
    ) -> None:
        self._projector, self._sweep, self._bodies, grid = projector, sweep, bodies, projector.grid
        pixel, thickness = grid.spacing[sweep.plane[0]], grid.spacing[sweep.depth] * grid.size[sweep.depth]
        half = np.abs(grid.bounds - bodies.centre).max(0) * (np.arange(3) != sweep.depth)
        self._plane = covering(bodies.centre + np.outer([-1, 1], half), pixel)
        images = on_plane(projections, projector.geometry, self._plane, sweep.depth)
        self._images = texture(images) * overlap(images)
        steps = np.ceil(min(amplitude, LARGEST_TURN * bodies.radius) / pixel)
        turns = np.arange(-steps, steps + 1) * pixel / bodies.radius
        self._pursuit = partial(Pursuit, turns=turns, reach=(amplitude + thickness / 2 * sweep.parallax) / pixel + 1)
        self._units = np.array([pixel, pixel, bodies.radius * (-1 if sweep.depth == 1 else 1)])
        self._heights = ((np.arange(bodies.count) + 0.5) / bodies.count - 0.5) * thickness

    def afresh(self) -> Array:
        """From the projections alone. The order of the layers is the one that needs the least drift."""
        count, views = self._bodies.count, len(self._images)
        projected, moves = np.zeros((count, *self._images.shape), np.float32), np.zeros((views, count, 3))
        for number in [*range(count)] * 2:  # the second time, the first layers are rid of the later ones too
            projected[number] = 0
            images = self._images - projected.sum(0)
            moves[:, number] = found = self._pursuit(images).best(self._sweep.reference)
            layer = np.mean([moved(image, move) for image, move in zip(images, found, strict=True)], 0)
            projected[number] = [moved(layer, move, backwards=True) for move in found]
        return self._poses(moves[:, np.argsort(mimicked_heights(moves, self._sweep.ray_slopes))])

    def matching(self, volume: Array) -> Array:
        """Where each layer of a volume [z, y, x] that is mostly right lies in each view."""
        sweep, geometry, count = self._sweep, self._projector.geometry, self._bodies.count
        slices, central = self._projector.grid.size[sweep.depth], np.array([sweep.reference])
        layer = np.expand_dims((np.arange(slices) + 0.5) * count // slices, [2 - axis for axis in sweep.plane])
        pursuit, found = self._pursuit(self._images), []
        for number in range(count):
            projection = self._projector.forward(volume * (layer == number), still(len(geometry)), central)
            template = texture(on_plane(projection, select(geometry, central), self._plane, sweep.depth))[0]
            found.append(pursuit.finding(template))
        return self._poses(np.stack(found, 1))

    def exchanges(self, poses: Array) -> list[Array]:
        """For each two layers that lie near, the poses in which they follow each other's moves from the reference."""
        count, reference, found = self._bodies.count, self._sweep.reference, []
        for low, high in combinations(range(count), 2):
            if high - low <= 2:
                order = np.arange(count)
                order[[low, high]] = high, low
                other = reordered(poses, order, self._sweep.ray_slopes, self._heights[1] - self._heights[0])
                found.append(other - other[reference] + poses[reference])
        return found

    def _poses(self, moves: Array) -> Array:
        """From moves [view, layer, move] on the middle plane to poses in the layers."""
        poses, sweep, geometry = moves * self._units, self._sweep, self._projector.geometry
        poses[..., :2] -= self._heights[:, None] * (sweep.ray_slopes - sweep.ray_slopes[sweep.reference])[:, None]
        if not geometry.parallel:
            distance = (geometry.source[sweep.reference] - self._bodies.centre)[sweep.depth]
            poses[..., :2] *= (1 - self._heights / distance)[:, None]
        return poses


def on_plane(projections: Array, geometry: Geometry, plane: Grid, depth: int) -> Array:
    """The views [view, a, b] on a grid of one slice, whose axes are a and b in the order x, y, z; 0 beyond them."""
    points = plane.points().transpose(2, 1, 0, 3).squeeze(depth)
    images = []
    for projection, matrix in zip(projections, projection_matrices(geometry), strict=True):
        column, row, w = np.moveaxis(points @ matrix[:, :3].T + matrix[:, 3], -1, 0)
        images.append(ndimage.map_coordinates(projection, [row / w, column / w], order=1))
    return np.array(images)


def texture(images: Array) -> Array:
    """Fine detail at an even contrast. Strong edges are faded."""
    detail = images - ndimage.gaussian_filter(images, (0, 1, 1), mode="nearest")
    power = ndimage.gaussian_filter(detail**2, (0, 1.5, 1.5), mode="nearest")
    usual = np.median(power[_thick(images)]) + 1e-20
    return detail * np.sqrt(usual) / (power + 2 * usual)


def overlap(images: Array) -> Array:
    """From 1 where rays cross all layers to 0 at their outlines, which are alike and would match each other."""
    inside = ndimage.minimum_filter(images, (1, 3, 3)) > PLATEAU * np.median(images[_thick(images)])
    return ndimage.gaussian_filter(inside.astype(np.float32), (0, 0.7, 0.7))


def _thick(images: Array) -> Array:
    return images >= 0.5 * np.percentile(images, 99)


def moved(image: Array, move: Array, backwards: bool = False) -> Array:
    """A view's image in the reference or, `backwards`, the reference's in the view. Turns are about the middle."""
    cos, sin, middle = np.cos(move[2]), np.sin(move[2]), (np.array(image.shape) - 1) / 2
    turn = np.array([[cos, -sin], [sin, cos]])
    matrix, offset = (
        (turn, middle + move[:2] - turn @ middle) if backwards else (turn.T, middle - turn.T @ (middle + move[:2]))
    )
    return ndimage.affine_transform(image, matrix, offset, order=1)


class Pursuit:
    """Follows the strongest texture through images [view, a, b], over the given turns and shifts of `reach` pixels."""

    def __init__(self, images: Array, turns: Array, reach: float) -> None:
        self._turns, self._shifts = turns, np.arange(-int(reach) - 1, int(reach) + 2)
        self._shape = [fft.next_fast_len(count + len(self._shifts), True) for count in images.shape[1:]]
        turned = np.array([[moved(image, np.array([0, 0, turn])) for turn in turns] for image in images])
        self._spectra = fft.rfft2(turned, self._shape)
        self._frequencies = fft.fftfreq(self._shape[0])[:, None], fft.rfftfreq(self._shape[1])

    def best(self, reference: int) -> Array:
        """The moves under which the views add up to the sharpest image."""
        others = sorted(set(range(len(self._spectra))) - {reference}, key=lambda view: abs(view - reference))
        tries = [self._follow(reference, [seed, *(view for view in others if view != seed)]) for seed in others[:SEEDS]]
        return max(tries, key=lambda each: each[0])[1]

    def finding(self, template: Array) -> Array:
        """The moves under which each view is most like an image [a, b]."""
        spectrum = fft.rfft2(template, self._shape)
        return np.array([self._match(view, spectrum)[0] for view in range(len(self._spectra))])

    def _follow(self, reference: int, order: list[int]) -> tuple[float, Array]:
        """Each view in turn is matched to the sum of those before it, and then again to the sum of all others."""
        moves, aligned = np.zeros((len(self._spectra), 3)), np.zeros_like(self._spectra[:, 0])
        aligned[reference] = self._spectra[reference, len(self._turns) // 2]
        for view in order * 2:
            aligned[view] = 0
            moves[view], aligned[view] = self._match(view, aligned.sum(0))
        return float(np.linalg.norm(aligned.sum(0))), moves

    def _match(self, view: int, template: Array) -> tuple[Array, Array]:
        """The view's best move, and its spectrum after that move."""
        lines = fft.ifft(template * self._spectra[view].conj(), axis=1).take(self._shifts, 1, mode="wrap")
        scores = fft.irfft(lines, self._shape[1]).take(self._shifts, 2, mode="wrap")
        inner = scores[1:-1, 1:-1, 1:-1]
        peak = np.add(np.unravel_index(inner.argmax(), inner.shape), 1)
        offsets = [
            _vertex(*(scores[tuple(peak + side * axis)] for side in (-1, 0, 1))) for axis in np.eye(3, dtype=int)
        ]
        turn = np.interp(peak[0] + offsets[0], np.arange(len(self._turns)), self._turns)
        a, b = self._shifts[peak[1:]] + offsets[1:]
        phase = np.exp(-2j * np.pi * a * self._frequencies[0]) * np.exp(-2j * np.pi * b * self._frequencies[1])
        return np.array([a, b, turn]), self._spectra[view, peak[0]] * phase


def _vertex(before: float, at: float, after: float) -> float:
    """Where the parabola through three neighbouring values peaks, within half a step of the middle one."""
    return float(np.clip((after - before) / max(4 * at - 2 * before - 2 * after, 1e-20), -0.5, 0.5))
