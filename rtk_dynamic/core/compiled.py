"""Compiling with Numba."""

import ast
import sys
import zlib
from collections.abc import Callable
from functools import cache
from importlib.util import resolve_name
from pathlib import Path
from typing import Any

from numba import njit


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function that releases the GIL, and keep the machine code between runs."""
    # Numba watches only the function's own file, but freezes the constants and functions that it takes from others.
    function.__qualname__ += f"_{_checksum(function.__module__):08x}"
    try:
        return njit(nogil=True, cache=True, error_model="numpy", **options)(function)
    except RuntimeError:  # neither the package's folder nor the user's cache can be written
        return njit(nogil=True, error_model="numpy", **options)(function)


def borrowing_kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `kernel` that makes no arrays, and so counts no references. Threads would queue for the counters."""
    return kernel(function, _nrt=False)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A `borrowing_kernel` that becomes part of its callers, for which a call would cost more than the work."""
    return kernel(function, _nrt=False, forceinline=True, fastmath={"contract", "arcp", "reassoc", "nsz", "afn"})


@cache
def _checksum(module: str) -> int:
    """Of a module's source, and of all that it imports from its own package, directly or through other modules."""
    top = _source_file(module.partition(".")[0])
    if top is None:
        return 0
    files: set[Path] = set()
    waiting = [module]
    while waiting:
        name = waiting.pop()
        file = _source_file(name)
        if file is not None and file not in files and file.is_relative_to(top.parent):
            files.add(file)
            waiting += _imported_names(file, sys.modules[name].__package__)
    return zlib.crc32(b"".join(file.read_bytes() for file in sorted(files)))


def _source_file(module: str) -> Path | None:
    """None for a name that is no loaded module, and for a module without source."""
    file = Path(getattr(sys.modules.get(module), "__file__", None) or "")
    return file if file.suffix == ".py" and file.is_file() else None


@cache
def _imported_names(file: Path, package: str | None) -> list[str]:
    """The full names in a file's top-level imports. In `from a import b`, both a and a.b may be modules."""
    names = []
    for statement in ast.parse(file.read_bytes()).body:
        if isinstance(statement, ast.Import):
            names += [alias.name for alias in statement.names]
        elif isinstance(statement, ast.ImportFrom):
            base = resolve_name("." * statement.level + (statement.module or ""), package)
            names += [base, *(f"{base}.{alias.name}" for alias in statement.names)]
    return names
