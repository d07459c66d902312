"""Outputs that appear whole or not at all."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .privacy import PathLike, file_error


def check_output(path: PathLike, overwrite: bool = False, *, folder: bool = False) -> None:
    """Raise InputError unless a file (or folder) may be put at `path`. An empty folder counts as free."""
    target = Path(os.path.realpath(path))
    try:
        if not target.parent.is_dir():
            raise file_error(path, "the folder that should hold it does not exist")
        if not target.exists():
            return
        if not (target.is_dir() if folder else target.is_file()):
            raise file_error(path, f"exists and is not a {'folder' if folder else 'regular file'}")
        if folder and Path.cwd().is_relative_to(target):
            raise file_error(path, "holds the working directory, so it cannot be replaced; name a new folder")
        if not overwrite and (not folder or any(target.iterdir())):
            raise file_error(path, "exists already; choose another name or ask to overwrite it")
    except OSError as error:
        raise file_error(path, error) from None


@contextmanager
def whole_file(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield a temporary path of the same name, and move it to `path` if the block succeeds.

    Files written beside it, such as the data of a detached header, move too, and first.
    """
    with _staging(path, overwrite, folder=False) as (staged, target):
        yield staged
        companions = [file for file in staged.parent.iterdir() if file != staged]
        for file in (*companions, staged):
            check_output(target.with_name(file.name), overwrite)
            _flush(file)
        for file in (*companions, staged):
            file.replace(target.with_name(file.name))


@contextmanager
def whole_folder(path: PathLike, overwrite: bool = False) -> Iterator[Path]:
    """Yield an empty temporary folder, and put it in the place of `path` if the block succeeds."""
    with _staging(path, overwrite, folder=True) as (staged, target):
        staged.mkdir()
        yield staged
        for file in staged.rglob("*"):
            _flush(file)
        check_output(path, overwrite, folder=True)
        old = staged.with_name(staged.name + ".old")
        try:
            if target.exists():
                target.rename(old)
            staged.rename(target)
        finally:
            if old.exists() and not target.exists():
                old.rename(target)


@contextmanager
def _staging(path: PathLike, overwrite: bool, *, folder: bool) -> Iterator[tuple[Path, Path]]:
    """A path in a hidden folder beside the target, so on the same disk, where renaming is atomic."""
    check_output(path, overwrite, folder=folder)
    target = Path(os.path.realpath(path))
    try:
        stage = Path(tempfile.mkdtemp(prefix=".partial-", dir=target.parent))
        try:
            yield stage / target.name, target
        finally:
            shutil.rmtree(stage, ignore_errors=True)
    except OSError as error:
        raise file_error(path, f"cannot be written: {(error.strerror or 'the disk may be full').lower()}") from None


def _flush(file: Path) -> None:
    """Some file systems report a full disk only now, and a power cut must not leave an empty file in place."""
    if file.is_file():
        with file.open("rb+") as stream:
            os.fsync(stream.fileno())
