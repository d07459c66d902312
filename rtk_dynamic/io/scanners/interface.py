"""What a kind of scan must offer in order to be found and read."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from rtk_dynamic.core.scan import Scan


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """What the user said beside the scan's path, as `read_scan` describes it. `rtk` holds the options of RTK's
    reader."""

    geometry: Path | None = None
    i0: float | None = None
    flat: Path | None = None
    dark: Path | None = None
    kv: float | None = None
    rtk: Mapping[str, Any] = field(default_factory=dict)


class Scanner(ABC):
    """One kind of scan, which is a folder or a single file. `registry.py` lists the kinds.

    Attributes:
        name: What messages call it, as in "holds no XVI scan".
        files: What it is recognised by, for those messages.
        axes: Where x, y and z of the geometry that `read` gives point in a patient head first supine, such as
            ("left", "superior", "anterior"). If they are None, the scan stays in RTK's axes by default.
        accepts: Which of "geometry", "i0", "flat", "dark" and RTK's options `read` heeds. Others are refused.
        needs_geometry: Whether it is read only with a geometry file, and so is never found in a search.
        index_files: The names, in lower case, of files that stand for the scan's folder when a user gives them.
    """

    name: str
    files: str
    axes: tuple[str, str, str] | None = None
    accepts: tuple[str, ...] = ()
    needs_geometry: bool = False
    index_files: tuple[str, ...] = ()

    @abstractmethod
    def detect(self, path: Path) -> bool:
        """Whether this file or folder is meant to be such a scan, even a damaged one.

        It is asked of everything in an archive, so it should look at names first, and never at pixels.
        """

    @abstractmethod
    def read(self, path: Path, options: ReadOptions) -> Scan:
        """Line integrals with their geometry in RTK's axes, and with a `beam` if they are as measured.

        Sizes pass `check_size` before pixels are read. InputError gives the cause of a refusal; the path is added to
        it. Neither errors, warnings nor facts may name the patient.
        """

    def fingerprint(self, path: Path) -> Iterator[bytes]:
        """Bytes that tell this scan from any other, wherever it lies. By default, all that its files hold."""
        files = sorted(path.rglob("[!.]*")) if path.is_dir() else [path]
        for file in filter(Path.is_file, files):
            with file.open("rb") as stream:
                while block := stream.read(2**20):
                    yield block
