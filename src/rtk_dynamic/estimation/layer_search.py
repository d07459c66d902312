"""A first guess for layers that slide further than their texture is wide, where Gauss-Newton would mix them up.

All views are resampled on one plane. The texture of one layer is then the same in all of them up to a rigid move, so
correlation follows it from view to view. It is subtracted, and the next layer is followed in what is left.
Moves are [view, (a, b, turn)] in pixels and radians: a view shows at x what lies at R x + (a, b) in the reference.
"""

import numpy as np
from scipy import fft, ndimage

from ..arrays import Array
from ..geometry import Geometry, projection_matrices
from ..grid import Grid, covering
from ..motion.poses import RigidBodies
from ..sweep import Sweep
from .drift import mimicked_heights

SEEDS = 4  # views with which a layer's pursuit is begun
LARGEST_TURN = np.radians(10)


def search_layers(
    projections: Array, geometry: Geometry, grid: Grid, sweep: Sweep, bodies: RigidBodies, amplitude: float
) -> Array:
    """Poses [view, layer, unknown] of layers that share `grid` equally and move by up to `amplitude` mm."""
    pixel, thickness = grid.spacing[sweep.plane[0]], grid.spacing[sweep.depth] * grid.size[sweep.depth]
    reach = amplitude + thickness / 2 * sweep.parallax
    half = np.abs(grid.bounds - bodies.centre).max(0) * (np.arange(3) != sweep.depth)
    plane = covering(bodies.centre + np.outer([-1, 1], half), pixel)
    images = texture(on_plane(projections, geometry, plane, sweep.depth))
    steps = np.ceil(min(amplitude, LARGEST_TURN * bodies.radius) / pixel)
    turns = np.arange(-steps, steps + 1) * pixel / bodies.radius
    found = []
    for _ in range(bodies.count):
        moves = Pursuit(images, turns, reach / pixel + 1).best(sweep.reference)
        layer = np.mean([moved(image, move) for image, move in zip(images, moves, strict=True)], 0)
        images = images - np.array([moved(layer, move, backwards=True) for move in moves])
        found.append(moves * [pixel, pixel, bodies.radius * (-1 if sweep.depth == 1 else 1)])
    return _stacked(np.stack(found, 1), geometry, sweep, bodies, thickness)


def _stacked(poses: Array, geometry: Geometry, sweep: Sweep, bodies: RigidBodies, thickness: float) -> Array:
    """From moves on the middle plane to poses in the layers. The order is the one that needs the least drift."""
    poses = poses[:, np.argsort(mimicked_heights(poses, sweep.leans))]
    heights = ((np.arange(bodies.count) + 0.5) / bodies.count - 0.5) * thickness
    poses[..., :2] -= heights[:, None] * (sweep.leans - sweep.leans[sweep.reference])[:, None]
    if not geometry.parallel:
        distance = (geometry.source[sweep.reference] - bodies.centre)[sweep.depth]
        poses[..., :2] *= (1 - heights / distance)[:, None]
    return poses


def on_plane(projections: Array, geometry: Geometry, plane: Grid, depth: int) -> Array:
    """The views [view, a, b] on a grid of one slice, whose axes are a and b in the order x, y, z."""
    points = plane.points().transpose(2, 1, 0, 3).squeeze(depth)
    images = []
    for projection, matrix in zip(projections, projection_matrices(geometry), strict=True):
        column, row, w = np.moveaxis(points @ matrix[:, :3].T + matrix[:, 3], -1, 0)
        images.append(ndimage.map_coordinates(projection, [row / w, column / w], order=1, mode="nearest"))
    return np.array(images)


def texture(images: Array) -> Array:
    """Fine detail at an even contrast. Outlines are faded out: they are strong, and alike for all layers."""
    detail = images - ndimage.gaussian_filter(images, (0, 1, 1), mode="nearest")
    power = ndimage.gaussian_filter(detail**2, (0, 1.5, 1.5), mode="nearest")
    usual = np.median(power[images >= 0.5 * np.percentile(images, 99)]) + 1e-20
    return detail * np.sqrt(usual) / (power + 2 * usual)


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
