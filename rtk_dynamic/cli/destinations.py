"""Checks, made before any work, that an output can be written and leaves the input alone."""

import tempfile
from pathlib import Path

from rtk_dynamic.io.privacy import file_error


def keep_out_of(output: Path, *inputs: Path | None) -> None:
    """Refuse an output that is an input, lies inside one or holds one, also by way of links."""
    target = output.resolve()
    for source in (path.resolve() for path in inputs if path is not None):
        if target.is_relative_to(source) or source.is_relative_to(target):
            raise file_error(output, "overlaps the input, which is never written to; choose another -o")


def keep_result(output: Path, result: Path) -> None:
    """Refuse an output that would replace the data of the result that it is made from."""
    from rtk_dynamic.io.results.folder import DATA_FILES, UNCERTAINTY

    keep_out_of(output, *(result / name for name in (*DATA_FILES, UNCERTAINTY)))


def check_writable(output: Path) -> None:
    """Find out now, and not after the run, that nothing can be created beside `output`."""
    try:
        tempfile.TemporaryFile(dir=output.resolve().parent).close()
    except OSError as error:
        raise file_error(output, f"cannot be written: {error.strerror}") from None
