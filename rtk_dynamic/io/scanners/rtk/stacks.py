"""Projections that come with an RTK geometry.xml, as a scan in RTK's axes."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, projection_matrices
from rtk_dynamic.core.orbit import orbit_of
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.images.files import has_image_suffix, read_oriented
from rtk_dynamic.io.images.image import Image
from rtk_dynamic.io.privacy import naming, private_path
from rtk_dynamic.io.scanners.clipping import measured_by
from rtk_dynamic.io.scanners.counts import Counts, counted_scan
from rtk_dynamic.io.scanners.interface import ReadOptions
from rtk_dynamic.io.scanners.references import with_given_references

from .geometry import placement, read_trajectory, with_pixels
from .projections import Stored, check_files, check_options, placed, projection_files, read_projections

_OPAQUE = 30  # no detector measures a line integral this large: it leaves 1e-13 of the beam
_TURNING = np.pi / 2  # a shorter arc may well have its isocentre beside the panel; chosen
_DECODING = ("radius", "multiplier", "component")  # what is left to RTK when counts are converted here
_WHOLE_NUMBERS = "holds whole numbers, so counts and not line integrals; give --i0 or --flat, or else --nolineint"


def read_stack(path: Path, given: ReadOptions) -> Scan:
    """One image file is read without RTK, unless an option asks for RTK's own preprocessing. Counts get a beam."""
    assert given.geometry is not None
    trajectory = read_trajectory(given.geometry)
    panel, files = trajectory.panel, projection_files(path, given.rtk)
    if len(files) not in (1, len(panel)):
        raise InputError(f"{len(files)} files match regexp, but the geometry has {len(panel)} projections")
    check_options(given.rtk)
    as_stored = bool(given.rtk.get("nolineint"))
    if given.flat is not None and as_stored:
        raise InputError("flat fields turn counts into line integrals, so nolineint does not apply")
    are_counts = (given.flat is not None or given.i0 is not None) and not as_stored
    if given.dark is not None and not are_counts:
        raise InputError("dark frames need --flat or --i0, and do not go with --nolineint")
    if are_counts:
        needs_rtk = bool(set(given.rtk) & set(_DECODING)) or (given.i0 == 0 and given.dark is None)
    else:
        needs_rtk = bool(set(given.rtk) - {"nolineint"})
    stored = check_files(files) if needs_rtk or path.is_dir() or (given.rtk and not has_image_suffix(path)) else None
    if are_counts and not _left_to_rtk(stored, given):
        scan, header = _from_counts(files, stored, panel, given)
    else:
        scan, header = _as_rtk_reads(files, stored, panel, given)

    warnings = [*scan.warnings, *([] if "neworigin" in given.rtk else _about_a_corner(header, panel))]
    if (highest := scan.projections.max()) > _OPAQUE:
        warnings.append(f"the projections reach {highest:.4g}, much for line integrals; if they are counts, give --i0")
    if trajectory.collimated:
        warnings.append("the geometry's collimation is not applied; crop the jaws' shadow off the projections")
    for flag, effect in (("spr", "scatter"), ("wpc", "hardening")):
        if flag in given.rtk and given.kv is not None:
            warnings.append(f"--{flag} has corrected {effect} already; with --kv, leave {effect} out of --corrections")
    kind = "projection stack" if stored is None else "projections read by RTK"
    facts = {"kind": kind, **placement(panel, scan.geometry), **scan.facts}
    return replace(scan, warnings=tuple(warnings), facts=facts)


def _left_to_rtk(stored: Stored | None, given: ReadOptions) -> bool:
    """RTK knows the makers' own scales, and estimates I0 for the counts that it converts."""
    if stored is None or given.flat is not None or given.dark is not None:
        return False
    return stored.own_scale or (given.i0 == 0 and stored.converted)


def _from_counts(files: list[Path], stored: Stored | None, panel: Geometry, given: ReadOptions) -> tuple[Scan, Image]:
    def read(file: Path) -> Image:
        if stored is None:
            return read_oriented(file)
        decoding = {name: value for name, value in given.rtk.items() if name in _DECODING}
        image = read_projections([file], decoding | {"nolineint": True})
        return replace(image, values=image.values.astype(stored.kind, copy=False))

    def from_its_file(view: int) -> Array:
        with naming(files[view]):
            return read(files[view]).values[0]

    header = placed(read(files[0]), given.rtk)
    _check_count(header, len(files), panel, given)
    frame: Callable[[int], Array] = header.values.__getitem__ if len(files) == 1 else from_its_file
    counts = with_given_references(Counts(frame, with_pixels(panel, header), 0.0), given)
    # The collimator of a flat field may move from view to view, as in tomosynthesis.
    return counted_scan(counts, given.rtk, trim=given.flat is None), header


def _as_rtk_reads(files: list[Path], stored: Stored | None, panel: Geometry, given: ReadOptions) -> tuple[Scan, Image]:
    as_stored, i0 = given.rtk.get("nolineint"), given.i0
    converted = stored is not None and stored.converted and not as_stored
    if not (stored and stored.converted) and (idle := {"idark", "spr", "nonneg"} & set(given.rtk)):
        raise InputError(f"{min(idle)} is for counts, which need --i0 or --flat")
    if stored is None:
        stack = read_oriented(files[0])
    else:
        stack = read_projections(files, {**given.rtk, **({"i0": i0} if converted and i0 is not None else {})})
    if (stored.kind if stored else stack.values.dtype).kind != "f" and not (converted or as_stored):
        raise InputError(_WHOLE_NUMBERS)
    _check_count(stack, 1, panel, given)
    scan = Scan(stack.values, with_pixels(panel, stack))
    if i0 is not None:
        scan = replace(scan, facts={"i0": i0, "i0_from": "given"} if i0 else {"i0_from": "estimated by RTK"})
    elif converted and stored and not stored.own_flood:
        scan = replace(scan, warnings=("the files hold counts, and RTK's default I0 was used; give --i0",))
    return measured_by(Beam(), scan) if converted else scan, stack


def _check_count(first: Image, files: int, panel: Geometry, given: ReadOptions) -> None:
    if first.values.ndim != 3:
        raise InputError("has several values a pixel; choose one with --component")
    if (count := files * len(first.values)) != len(panel):
        raise InputError(f"holds {count} projections, but {private_path(given.geometry or '')} has {len(panel)}")


def _about_a_corner(header: Image, panel: Geometry) -> list[str]:
    """NumPy and TIFF put the origin at the first pixel. That is right only if the geometry's offsets make up for it."""
    if (header.origin[:2] < 0).any() or orbit_of(geometry := with_pixels(panel, header)).arc < _TURNING:
        return []
    isocentre = projection_matrices(geometry)[:, :, 3]
    if (np.median(isocentre[:, :2] / isocentre[:, 2:], 0) > 0.5).all():
        return []
    u, v = header.direction[:2, :2] @ ((1 - np.array(geometry.shape[::-1])) * header.spacing[:2] / 2)
    remedy = "see --neworigin" if header.origin[:2].any() else f"--neworigin={u:.6g},{v:.6g} centres them"
    return [f"the images have their origin at a corner, which puts the isocentre at the panel's edge; {remedy}"]
