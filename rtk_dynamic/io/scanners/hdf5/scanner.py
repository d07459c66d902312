"""Data Exchange and NXtomo files among the scanners. h5py is loaded only for a file with one of their suffixes."""

from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.scanners.counts import COUNT_OPTIONS
from rtk_dynamic.io.scanners.interface import ReadOptions, Scanner

_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nx", ".nxs")
_SAMPLES, _SAMPLE_BYTES = 16, 2**20


class Hdf5(Scanner):
    name = "HDF5"
    files = "a Data Exchange or NXtomo file"
    accepts = ("geometry", "i0", "flat", "dark", "nolineint", "newspacing", "neworigin", "newdirection", *COUNT_OPTIONS)

    def detect(self, path: Path) -> bool:
        if path.suffix.lower() not in _SUFFIXES or not path.is_file():
            return False
        if not find_spec("h5py"):
            return True
        from .tomography import may_hold_a_scan

        return may_hold_a_scan(path)

    def read(self, path: Path, options: ReadOptions) -> Scan:
        if not find_spec("h5py"):
            raise InputError('HDF5 files need h5py: run pip install h5py, or install rtk-dynamic with "[hdf5]"')
        from .tomography import read_tomography

        return read_tomography(path, options)

    def fingerprint(self, path: Path) -> Iterator[bytes]:
        """The file's size, and pieces from all through it. Batches name their results by it: keep it."""
        size = path.stat().st_size
        yield str(size).encode()
        with path.open("rb") as stream:
            for k in range(_SAMPLES):
                stream.seek(k * max(size - _SAMPLE_BYTES, 0) // (_SAMPLES - 1))
                yield stream.read(_SAMPLE_BYTES)
