"""A known motion from files: an earlier result, a 4D displacement vector field (DVF), or a table of transforms."""

import warnings
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.images.files import read_series
from rtk_dynamic.io.privacy import PathLike, naming
from rtk_dynamic.io.tables.columns import Table, parse_table
from rtk_dynamic.io.tables.recordings import parse_recording
from rtk_dynamic.io.text import read_text
from rtk_dynamic.motion.direction import DIRECTIONS
from rtk_dynamic.motion.from_fields import motion_from_fields, motion_from_phases, motion_from_transforms
from rtk_dynamic.motion.model import Motion

from .folder import read_result_motion
from .motion_file import read_motion_file

IMAGES = (".mha", ".mhd", ".nrrd", ".nhdr", ".nii", ".nii.gz")
POSE = ("rx", "ry", "rz", "tx", "ty", "tz")


def read_motion(path: PathLike, scan: Scan, *, phases: PathLike | None = None, direction: str | None = None) -> Motion:
    """Read the known motion of a scan.

    Args:
        path: An earlier result or its motion.npz, a 4D displacement vector field (DVF), or a table with one transform a
            frame. DVFs and transforms are in the scan's axes.
        scan: The scan that moved so.
        phases: A file of one phase for each frame, as `rtkfdk --signal` takes it. With it the 4D DVF holds one cycle,
            and without it one field a frame.
        direction: DVFs and transforms lead "from-reference" to the frame, as RTK's do, unless this is "to-reference".
            The `fields` of an export are known to be so while they lie in its folder.

    Returns:
        The motion, with as many frames as the scan.

    Examples:
        >>> poses = np.zeros((len(scan), 6))
        >>> poses[:, 5] = np.linspace(0, 4, len(scan))  # a drift along z, in mm
        >>> np.savetxt("poses.csv", poses, delimiter=",", header="rx,ry,rz,tx,ty,tz")
        >>> motion = rtk_dynamic.read_motion("poses.csv", scan)
        >>> motion.from_reference([[10, 20, 30]], 47).round(1).tolist()
        [[10.0, 20.0, 34.0]]
    """
    path = Path(path)
    if direction not in (None, *DIRECTIONS):
        raise InputError(f"the direction of a motion is {' or '.join(DIRECTIONS)}, not {direction!r}")
    with naming(path):
        path.stat()
        is_field = path.is_file() and path.name.lower().endswith(IMAGES)
        if phases is not None and not is_field:
            raise InputError("is no 4D displacement field, so it takes no phases")
        if path.is_dir() or path.suffix.lower() == ".npz":
            return _earlier(path, scan, direction)
        pointing = direction or ("to-reference" if _is_exported(path) else "from-reference")
        if not is_field:
            return motion_from_transforms(_at_frames(_matrices(path), scan, "transforms"), direction=pointing)
        motion = _from_fields(path, scan, phases, pointing)
    if scan.frame_of_reference == "lps":
        warning = "the field was taken in the patient's axes (LPS); one made for rtkfdk needs --frame-of-reference rtk"
        warnings.warn(warning, stacklevel=2)
    return motion


def _is_exported(path: Path) -> bool:
    return path.name in ("fields.mha", "fields.seq.nrrd") and path.with_name("export.json").is_file()


def _earlier(path: Path, scan: Scan, direction: str | None) -> Motion:
    motion, axes, _ = read_result_motion(path) if path.is_dir() else read_motion_file(path)
    if direction is not None:
        raise InputError("is an earlier result, which knows its own direction")
    if axes != scan.frame_of_reference:
        raise InputError(f"is in {axes} axes, but the scan in {scan.frame_of_reference}; see --frame-of-reference")
    if len(motion) != len(scan):
        raise InputError(f"has {len(motion)} frames, but the scan {len(scan)}")
    return motion


def _from_fields(path: Path, scan: Scan, phases: PathLike | None, direction: str) -> Motion:
    fields, grid = read_series(path)
    if fields.shape[4:] != (3,):
        raise InputError("is no displacement field: its pixels are not vectors of three numbers")
    if phases is None:
        each = _at_frames(fields, scan, "fields", "; a cycle needs its phases, see --signal")
        return motion_from_fields(each, grid, direction=direction)
    with naming(phases):
        cycle = _at_frames(parse_recording(read_text(Path(phases))).values, scan, "phases")
        if cycle.min() < 0 or cycle.max() > 1:
            raise InputError(f"phases run from 0 to 1, but these from {cycle.min():g} to {cycle.max():g}")
    return motion_from_phases(fields, grid, cycle, direction=direction)


def _matrices(path: Path) -> Array:
    """Rows of a matrix [A | b] of 3 × 4 or 4 × 4 numbers, or of three angles in degrees and a shift."""
    from scipy.spatial.transform import Rotation  # slow to load

    table = parse_table(read_text(path), _names_a_pose)
    columns = _columns(table)
    table.check_decimal_marks(columns)
    numbers = np.column_stack([table.numbers(column) for column in columns])
    if len(columns) == len(POSE):
        return np.dstack([Rotation.from_euler("xyz", numbers[:, :3], degrees=True).as_matrix(), numbers[:, 3:]])
    return numbers.reshape(len(numbers), -1, 4)


def _names_a_pose(header: list[list[str]]) -> bool:
    return sorted(words[0] for words in header if words and words[0] in POSE) == list(POSE)


def _columns(table: Table) -> list[int]:
    """The columns to read, in order. Headings that say otherwise must not be passed over."""
    if _names_a_pose(table.header):
        columns = [[words[:1] for words in table.header].index([name]) for name in POSE]
        if any(unit not in ("deg", "degrees", "mm") for column in columns for unit in table.header[column][1:]):
            raise InputError("its header gives other units than degrees and mm")
        return columns
    if table.width not in (6, 12, 16):
        raise InputError(f"has {table.width} numbers a line; a rigid transform needs 6, and a matrix 12 or 16")
    if table.header and table.width == len(POSE):
        raise InputError(f"its header must name each of the columns {', '.join(POSE)} once")
    if table.header:
        warnings.warn("the header of the transforms was not read; each line was taken row by row", stacklevel=4)
    return list(range(table.width))


def _at_frames(values: Array, scan: Scan, name: str, advice: str = "") -> Array:
    """One entry for each frame, from a list with or without the frames that were dropped in reading."""
    dropped = list(scan.facts.get("dropped_frames", ()))
    if len(values) not in (len(scan), len(scan) + len(dropped)):
        raise InputError(f"holds {len(values)} {name}, but the scan has {len(scan)} frames{advice}")
    return values if len(values) == len(scan) else np.delete(values, dropped, 0)
