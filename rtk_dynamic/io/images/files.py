"""Volumes and vector fields in image files."""

from contextlib import suppress
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.io.atomic import whole_file
from rtk_dynamic.io.privacy import PathLike, naming

from . import itk_formats, metaimage
from .metaimage import Image


def read_oriented(path: Path) -> Image:
    """An image as it is stored, with its direction matrix."""
    if path.is_dir():
        raise InputError("is a folder, not an image file")
    if path.suffix.lower() in metaimage.SUFFIXES:
        with suppress(metaimage.UnusualMetaImage):
            return metaimage.read_metaimage(path)
    return itk_formats.read(path)


def read_image(path: PathLike) -> tuple[Array, Grid]:
    """Values [z, y, x] or [z, y, x, component] in their stored number type, and their grid.

    Flipped or exchanged axes are put in order, so that every value stays at its place in space.
    """
    with naming(path):
        return _on_grid(read_oriented(Path(path)))


def read_series(path: Path) -> tuple[Array, Grid]:
    """A 4D image as values [volume, z, y, x] or [volume, z, y, x, component], and their grid. See `read_image`."""
    images = None
    with naming(path):
        if path.suffix.lower() in metaimage.SUFFIXES:
            with suppress(metaimage.UnusualMetaImage):
                images = metaimage.read_metaimage_series(path)
        volumes, grids = zip(*map(_on_grid, images or itk_formats.read_series(path)), strict=True)
    return np.array(volumes), grids[0]


def _on_grid(image: Image) -> tuple[Array, Grid]:
    signs = np.rint(image.direction)
    if not np.allclose(image.direction, signs, atol=1e-4) or not np.array_equal(signs @ signs.T, np.eye(3)):
        raise InputError("its axes are oblique; resample it onto an axis-aligned grid first")
    stored = np.abs(signs).argmax(1)  # the stored axis that runs along x, y and z
    size, spacing = np.array(image.values.shape[2::-1])[stored], image.spacing[stored]
    backwards = signs.sum(1) < 0
    values = image.values.transpose(*(2 - stored[::-1]), *range(3, image.values.ndim))
    values = np.flip(values, tuple(2 - np.flatnonzero(backwards)))
    return np.ascontiguousarray(values), Grid(size, spacing, image.origin - backwards * (size - 1) * spacing)


def write_image(path: PathLike, array: Array, grid: Grid, *, overwrite: bool = True) -> None:
    """Write values [z, y, x] or vectors [z, y, x, xyz], whole or not at all. The suffix chooses the format."""
    values = np.asarray(array)
    with naming(path):
        if values.shape not in (grid.shape, (*grid.shape, 3)):
            raise InputError(f"an array of the shape {values.shape} does not fit a grid of the shape {grid.shape}")
        if values.dtype.kind not in "biuf":
            raise InputError(f"values of the type {values.dtype} cannot be written")
        if values.dtype in (np.bool_, np.float16):
            values = values.astype(np.uint8 if values.dtype == np.bool_ else np.float32)
        image = Image(values, np.array(grid.spacing), np.array(grid.origin), np.eye(3))
        with whole_file(path, overwrite) as temporary:
            own = temporary.suffix.lower() in metaimage.SUFFIXES
            (metaimage.write_metaimage if own else itk_formats.write)(temporary, image)
