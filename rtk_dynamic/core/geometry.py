"""Where the source and every pixel lie in every view."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array, frozen
from .errors import InputError


@dataclass(frozen=True, eq=False)
class Geometry:
    """A flat panel and its source for each view.

    The centre of the pixel [row, column] lies at `first_pixel + column × column_step + row × row_step`.

    Attributes:
        source: The source's position [view, xyz] in mm; for a parallel beam, the direction towards it.
        first_pixel: The centre of the pixel [0, 0], [view, xyz] in mm.
        column_step: From one column to the next, [view, xyz] in mm.
        row_step: From one row to the next, [view, xyz] in mm.
        shape: The panel's (rows, columns).
        parallel: Whether the source is infinitely far away.

    Examples:
        >>> one_view = rtk_dynamic.Geometry(
        ...     source=[[0, 0, 1000]],
        ...     first_pixel=[[-63.5, -47.5, -500]],
        ...     column_step=[[1, 0, 0]],
        ...     row_step=[[0, 1, 0]],
        ...     shape=(96, 128),
        ... )
        >>> len(one_view)
        1
    """

    source: Array
    first_pixel: Array
    column_step: Array
    row_step: Array
    shape: tuple[int, int]
    parallel: bool = False

    def __post_init__(self) -> None:
        count = len(frozen(self.source, "source", (None, 3)))
        for name in ("source", "first_pixel", "column_step", "row_step"):
            object.__setattr__(self, name, frozen(getattr(self, name), name, (count, 3)))
        if count == 0 or len(self.shape) != 2 or min(self.shape) < 1:
            raise InputError(f"a geometry needs views and pixels, not {count} views of {self.shape} pixels")
        object.__setattr__(self, "shape", (int(self.shape[0]), int(self.shape[1])))
        frames = np.stack([self.column_step, self.row_step, rays(self, 0, 0)], 1)
        flat = np.abs(np.linalg.det(frames)) <= 1e-9 * np.linalg.norm(frames, axis=2).prod(1)
        if flat.any():
            raise InputError(f"in view {flat.argmax()} the panel has no area, or the source lies in its plane")

    def __len__(self) -> int:
        return len(self.source)

    @classmethod
    def circular(
        cls,
        angles: ArrayLike,
        *,
        sid: ArrayLike,
        sdd: ArrayLike,
        shape: tuple[int, int],
        pixel_spacing: ArrayLike,
        pixel_origin: ArrayLike | None = None,
        projection_offset_x: ArrayLike = 0,
        projection_offset_y: ArrayLike = 0,
        out_of_plane_angle: ArrayLike = 0,
        in_plane_angle: ArrayLike = 0,
        source_offset_x: ArrayLike = 0,
        source_offset_y: ArrayLike = 0,
    ) -> "Geometry":
        """The geometry that RTK's nine parameters describe, in RTK's fixed axes.

        Each distance, offset and further angle is one number, or one for each gantry angle.

        Args:
            angles: The gantry angle of each view, in degrees.
            sid: From the source to the isocentre, in mm.
            sdd: From the source to the detector, in mm; 0 for a parallel beam.
            shape: The panel's (rows, columns).
            pixel_spacing: The pixel pitch in mm: one number, or (u, v).
            pixel_origin: The (u, v) of the first pixel's centre in mm. The default centres the images.
            projection_offset_x: The panel's displacement along u in mm, as in a half-fan scan.
            projection_offset_y: The panel's displacement along v in mm.
            out_of_plane_angle: The tilt of source and panel out of the plane of rotation, in degrees.
            in_plane_angle: The turn of the panel about its normal through the isocentre, in degrees.
            source_offset_x: The source's displacement along u in mm.
            source_offset_y: The source's displacement along v in mm.

        Returns:
            One view for each gantry angle.

        Examples:
            >>> half_fan = rtk_dynamic.Geometry.circular(
            ...     np.arange(360), sid=1000, sdd=1536, shape=(512, 512), pixel_spacing=0.8, projection_offset_x=115
            ... )
            >>> half_fan.source[0].tolist()
            [0.0, 0.0, 1000.0]
        """
        gantry = frozen(angles, "angles", (None,))

        def each(values: ArrayLike, name: str) -> Array:
            return frozen(np.full(len(gantry), values) if np.ndim(values) == 0 else values, name, gantry.shape)

        near, far = each(sid, "sid"), each(sdd, "sdd")
        parallel = not far.any()
        if not parallel and not far.all():
            raise InputError("parallel views (sdd = 0) and cone-beam views cannot be mixed")
        turn = (
            _rotation(1, gantry)
            @ _rotation(0, each(out_of_plane_angle, "out_of_plane_angle"))
            @ _rotation(2, each(in_plane_angle, "in_plane_angle"))
        )
        u, v, w = turn.transpose(2, 0, 1)

        def point(x: Array, y: Array, z: Array) -> Array:
            return x[:, None] * u + y[:, None] * v + z[:, None] * w

        pitch = np.broadcast_to(np.asarray(pixel_spacing, float), 2)
        if pixel_origin is None:
            pixel_origin = -(np.array(shape[::-1]) - 1) * pitch / 2
        first = np.asarray(pixel_origin, float)
        source = point(each(source_offset_x, "source_offset_x"), each(source_offset_y, "source_offset_y"), near)
        first_pixel = point(
            first[0] + each(projection_offset_x, "projection_offset_x"),
            first[1] + each(projection_offset_y, "projection_offset_y"),
            -near if parallel else near - far,
        )
        return cls(w if parallel else source, first_pixel, pitch[0] * u, pitch[1] * v, shape, parallel)


def _rotation(axis: int, degrees: Array) -> Array:
    """Right-handed rotations [view, 3, 3] about one axis."""
    a, b = (axis + 1) % 3, (axis + 2) % 3
    matrix = np.tile(np.eye(3), (len(degrees), 1, 1))
    matrix[:, a, a] = matrix[:, b, b] = np.cos(np.radians(degrees))
    matrix[:, b, a] = np.sin(np.radians(degrees))
    matrix[:, a, b] = -matrix[:, b, a]
    return matrix


def select(geometry: Geometry, views: Array | slice) -> Geometry:
    """Some of the views."""
    g = geometry
    return Geometry(g.source[views], g.first_pixel[views], g.column_step[views], g.row_step[views], g.shape, g.parallel)


def cropped(geometry: Geometry, rows: slice, columns: slice) -> Geometry:
    """A part of the panel."""
    down, across = range(geometry.shape[0])[rows], range(geometry.shape[1])[columns]
    return replace(geometry, first_pixel=pixel_positions(geometry, down[0], across[0]), shape=(len(down), len(across)))


def transposed(geometry: Geometry) -> Geometry:
    """The same rays with rows and columns exchanged."""
    g = geometry
    return replace(g, column_step=g.row_step, row_step=g.column_step, shape=(g.shape[1], g.shape[0]))


def transformed(geometry: Geometry, matrix: ArrayLike, shift: ArrayLike = 0.0) -> Geometry:
    """The same rays in the coordinates x' = matrix · x + shift: one map for all views, or one for each."""

    def mapped(vectors: Array) -> Array:
        return (np.asarray(matrix, float) @ vectors[..., None])[..., 0]

    offset = np.asarray(shift, float)
    return replace(
        geometry,
        source=mapped(geometry.source) + (0 if geometry.parallel else offset),
        first_pixel=mapped(geometry.first_pixel) + offset,
        column_step=mapped(geometry.column_step),
        row_step=mapped(geometry.row_step),
    )


def pixel_positions(geometry: Geometry, row: float, column: float) -> Array:
    """Where one (fractional) pixel lies in each view, [view, xyz]."""
    return geometry.first_pixel + column * geometry.column_step + row * geometry.row_step


def rays(geometry: Geometry, row: float, column: float) -> Array:
    """The direction [view, xyz] from the source to one (fractional) pixel, not normalised."""
    return -geometry.source if geometry.parallel else pixel_positions(geometry, row, column) - geometry.source


def central_rays(geometry: Geometry) -> Array:
    """Unit directions [view, xyz] from the source to the middle of the panel."""
    directions = rays(geometry, (geometry.shape[0] - 1) / 2, (geometry.shape[1] - 1) / 2)
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def projection_matrices(geometry: Geometry) -> Array:
    """Matrices [view, 3, 4] that take (x, y, z, 1) to w × (column, row, 1); w is 1 / magnification."""
    inverse = np.linalg.inv(np.stack([geometry.column_step, geometry.row_step, rays(geometry, 0, 0)], 2))
    base = geometry.first_pixel if geometry.parallel else geometry.source
    matrices = np.concatenate([inverse, -inverse @ base[..., None]], 2)
    if geometry.parallel:
        matrices[:, 2] = [0, 0, 0, 1]
    return matrices


def project(matrix: Array, points: Array) -> Array:
    """The pixels [..., (column, row)] on which points [..., xyz] fall."""
    homogeneous = points @ matrix[:, :3].T + matrix[:, 3]
    return homogeneous[..., :2] / homogeneous[..., 2:]
