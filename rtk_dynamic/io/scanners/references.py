"""The flat and dark frames that a user gives beside the projections."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.images.files import has_image_suffix, read_oriented
from rtk_dynamic.io.limits import check_size
from rtk_dynamic.io.privacy import naming

from .counts import Counts
from .flat_field import flats_by_view
from .interface import ReadOptions
from .rtk.projections import by_number, read_projections, setting


def with_given_references(counts: Counts, given: ReadOptions) -> Counts:
    """`i0`, `flat`, `dark` and `idark` take the place of the scan's own."""
    if given.flat is not None and given.i0 is not None:
        raise InputError("flat fields turn counts into line integrals, so i0 does not apply")
    if given.dark is not None and "idark" in given.rtk:
        raise InputError("give the dark level either as images or as idark")
    shape = counts.geometry.shape
    air: Callable[[int], Array] | float = counts.air if given.i0 is None else given.i0
    dark = setting("idark", given.rtk["idark"]) if "idark" in given.rtk else counts.dark
    if given.flat is not None:
        with naming(given.flat):
            air = flats_by_view(_frames(given.flat, shape), len(counts.geometry)).__getitem__
    if given.dark is not None:
        with naming(given.dark):
            dark = _frames(given.dark, shape).mean(0, float)
    return replace(counts, air=air, dark=dark)


def named_files(path: Path) -> list[Path]:
    """A file, the files of a folder, or those that a name with * or ? matches."""
    if path.is_file():
        return [path]
    if not path.is_dir() and not set("*?") & set(path.name):
        path.stat()
    found = path.iterdir() if path.is_dir() else path.parent.glob(path.name.replace("**", "*"))
    return by_number([file for file in found if file.is_file() and not file.name.startswith(".")])


def _frames(path: Path, shape: tuple[int, int]) -> Array:
    """Counts [frame, row, column]."""
    files = named_files(path)
    if path.is_dir():
        files = [file for file in files if has_image_suffix(file)]
    if not files:
        raise InputError("names no image files")
    check_size((len(files), *shape))
    stacks = []
    for file in files:
        # On its own, each TIFF would need a process.
        by_rtk = not has_image_suffix(file) or (len(files) > 1 and file.suffix.lower() in (".tif", ".tiff"))
        with naming(file):
            values = (read_projections([file], {"nolineint": True}) if by_rtk else read_oriented(file)).values
            if values.shape[1:] != shape:
                raise InputError(f"its frames have the shape {values.shape[1:]}, but the projections {shape}")
        stacks.append(values)
    return stacks[0] if len(stacks) == 1 else np.concatenate(stacks)
