"""Versioned .npz files of plain arrays. Nothing is pickled, so opening one runs no code."""

import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.io.atomic import whole_file
from rtk_dynamic.io.privacy import naming

DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, RuntimeError, TypeError, ValueError)


def write_archive(path: Path, kind: str, version: int, arrays: dict[str, Any], *, compress: bool = True) -> None:
    save = np.savez_compressed if compress else np.savez
    with whole_file(path, True) as draft, open(draft, "wb") as file:
        save(file, format=f"rtk-dynamic {kind}", format_version=version, **arrays)


@contextmanager
def open_archive(path: Path, kind: str, version: int) -> Iterator[Mapping[str, Array]]:
    """The arrays of a file. Whatever is wrong with them, also inside the block, is reported with the file's name."""
    with naming(path), open(path, "rb") as file:
        try:
            with np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
                if str(arrays.get("format")) != f"rtk-dynamic {kind}":
                    raise InputError(f"not a {kind} file of rtk-dynamic")
                check_version(arrays["format_version"].item(), version)
                yield arrays
        except InputError:
            raise
        except DAMAGE as error:
            raise InputError(f"the {kind} file is cut or damaged ({error})") from error


def check_version(found: object, newest: int) -> None:
    if found not in range(1, newest + 1):
        raise InputError(
            f"format version {found!r} is unknown to this rtk-dynamic, which reads up to {newest}; update it"
        )


def grid_arrays(grid: Grid, name: str) -> dict[str, Any]:
    return {f"{name}_size": grid.size, f"{name}_spacing": grid.spacing, f"{name}_origin": grid.origin}


def grid_from(arrays: Mapping[str, Array], name: str) -> Grid:
    return Grid(arrays[f"{name}_size"], arrays[f"{name}_spacing"], arrays[f"{name}_origin"])
