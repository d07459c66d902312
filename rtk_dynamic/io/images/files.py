"""Volumes and vector fields in image files."""

from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.io.atomic import whole_file
from rtk_dynamic.io.privacy import PathLike, naming

from . import itk_formats
from .image import Image, LeftToItk

# Suffixes, our module for them (its library is loaded only when needed), and ITK's class for what that leaves.
_FORMATS = {
    (".mha", ".mhd"): ("metaimage", "MetaImageIO"),
    (".nrrd", ".nhdr"): ("nrrd_file", "NrrdImageIO"),
    (".nii", ".nii.gz"): ("nifti", "NiftiImageIO"),
    (".tif", ".tiff"): (None, "TIFFImageIO"),
}
_KEPT_TYPES = ("u1", "u2", "i2", "f8")  # the scalars, beside float32, that keep their type in NRRD and NIfTI


def read_oriented(path: Path) -> Image:
    """An image as it is stored, with its direction matrix. A 2D one becomes a single slice."""
    return _read_any_format(path, (2, 3))[0]


def read_image(path: PathLike) -> tuple[Array, Grid]:
    """Read a volume or a vector field.

    Flipped or exchanged axes are put in order, so that every value stays at its place in space. Oblique ones are
    refused.

    Args:
        path: A MetaImage, NRRD, NIfTI or TIFF file.

    Returns:
        Values [z, y, x] or [z, y, x, component] in their stored number type, and their grid.

    Examples:
        >>> rtk_dynamic.write_image("volume.nrrd", result.volume, result.grid)
        >>> volume, grid = rtk_dynamic.read_image("volume.nrrd")
        >>> grid == result.grid
        True
    """
    with naming(path):
        return _on_grid(read_oriented(Path(path)))


def read_series(path: Path) -> tuple[Array, Grid]:
    """A 4D image as values [volume, z, y, x] or [volume, z, y, x, component], and their grid. See `read_image`."""
    with naming(path):
        volumes, grids = zip(*map(_on_grid, _read_any_format(path, (4,))), strict=True)
    return np.array(volumes), grids[0]


def _read_any_format(path: Path, allowed: tuple[int, ...]) -> list[Image]:
    if path.is_dir():
        raise InputError("is a folder, not an image file")
    path.stat()
    module, image_io = _format_of(path)
    if module is not None:
        with suppress(LeftToItk):
            return module.read_volumes(path, allowed)
    return itk_formats.convert(path, image_io, allowed)


def has_image_suffix(path: Path) -> bool:
    return any(path.name.lower().endswith(suffixes) for suffixes in _FORMATS)


def _format_of(path: Path) -> tuple[ModuleType | None, str]:
    for suffixes, (name, image_io) in _FORMATS.items():
        if path.name.lower().endswith(suffixes):
            module = import_module(f".{name}", __package__) if name else None
            return module, image_io
    raise InputError(f"its suffix is none of {', '.join(suffix for suffixes in _FORMATS for suffix in suffixes)}")


def _on_grid(image: Image) -> tuple[Array, Grid]:
    signs = np.rint(image.direction)
    if not np.allclose(image.direction, signs, atol=1e-4) or not np.array_equal(signs @ signs.T, np.eye(3)):
        raise InputError("its axes are oblique; resample it onto an axis-aligned grid first")
    stored = np.abs(signs).argmax(1)  # the stored axis that runs along x, y and z
    size, spacing = np.array(image.values.shape[2::-1])[stored], image.spacing[stored]
    backwards = signs.sum(1) < 0
    values = image.values.transpose(*(2 - stored[::-1]), *range(3, image.values.ndim))
    values = np.flip(values, tuple(2 - np.flatnonzero(backwards)))
    origin = np.where(backwards, image.origin - (size - 1) * spacing, image.origin)
    return np.ascontiguousarray(values), Grid(size, spacing, origin)


def write_image(path: PathLike, array: Array, grid: Grid, *, overwrite: bool = True) -> None:
    """Write a volume or a vector field, whole or not at all.

    Args:
        path: The file. Its suffix chooses the format: .mha, .mhd, .nrrd, .nhdr, .nii or .nii.gz.
        array: Values [z, y, x], or vectors [z, y, x, xyz].
        grid: Where the values lie.
        overwrite: Whether a file of this name may be replaced.

    Examples:
        >>> rtk_dynamic.write_image("frame_5.nii.gz", result.frame(5), result.grid)
    """
    values = np.asarray(array)
    with naming(path):
        if values.shape not in (grid.shape, (*grid.shape, 3)):
            raise InputError(f"an array of the shape {values.shape} does not fit a grid of the shape {grid.shape}")
        if values.dtype.kind not in "biuf":
            raise InputError(f"values of the type {values.dtype} cannot be written")
        if values.dtype in (np.bool_, np.float16):
            values = values.astype(np.uint8 if values.dtype == np.bool_ else np.float32)
        module, image_io = _format_of(Path(path))
        if module is None:
            raise InputError("TIFF would lose the volume's position; use .mha, .nrrd or .nii.gz")
        if image_io != "MetaImageIO" and (values.ndim == 4 or values.dtype.str[1:] not in _KEPT_TYPES):
            values = values.astype(np.float32, copy=False)
        with whole_file(path, overwrite) as draft:
            module.write(draft, Image(values, np.array(grid.spacing), np.array(grid.origin), np.eye(3)))
