"""Projections that come with an RTK geometry.xml, as a scan in RTK's axes."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.images.files import read_oriented
from rtk_dynamic.io.images.image import Image
from rtk_dynamic.io.privacy import naming, private_path
from rtk_dynamic.io.scanners.clipping import measured_by
from rtk_dynamic.io.scanners.flat_field import flat_field
from rtk_dynamic.io.scanners.interface import ReadOptions

from .geometry import read_trajectory, with_pixels
from .projections import projection_files, read_projections

_OPAQUE = 30  # no detector measures a line integral this large: it leaves 1e-13 of the beam


def read_stack(path: Path, given: ReadOptions) -> Scan:
    """One image file is read without RTK, unless an option asks for RTK's own preprocessing. Counts get a beam."""
    assert given.geometry is not None
    trajectory = read_trajectory(given.geometry)
    views, i0, options = len(trajectory.panel), given.i0, dict(given.rtk)
    if i0 is not None:
        options["i0"] = i0
    if given.flat is not None:
        options = _for_counts(options)
    facts: dict[str, Any] = {"kind": "projection stack"}
    warnings: list[str] = []
    if path.is_dir() or i0 == 0 or set(options) - {"i0", "nolineint"}:
        stack, converted, warnings = read_projections(projection_files(path, options), views, options)
        values, facts["kind"] = stack.values, "projections read by RTK"
    else:
        stack, converted = read_oriented(path), i0 is not None and not options.get("nolineint")
        values = stack.values if options.get("nolineint") else _line_integrals(stack.values, i0)
    if values.ndim != 3:
        raise InputError("has several values a pixel; choose one with --component")
    if len(values) != views:
        raise InputError(f"holds {len(values)} projections, but {private_path(given.geometry)} has {views}")
    if given.flat is not None:
        with naming(given.flat):
            flats = read_oriented(given.flat).values
        values, facts["i0_from"] = flat_field(values, flats, given.rtk.get("idark", 0.0)), "flat fields"
    facts |= _placement(stack)
    if i0 is not None:
        facts |= {"i0": i0, "i0_from": "given"} if i0 else {"i0_from": "estimated by RTK"}
    if (highest := values.max()) > _OPAQUE:
        warnings.append(f"the projections reach {highest:.4g}, much for line integrals; if they are counts, give --i0")
    if trajectory.collimated:
        warnings.append("the geometry's collimation is not applied; crop the jaws' shadow off the projections")
    for flag, effect in (("spr", "scatter"), ("wpc", "hardening")):
        if flag in options and given.kv is not None:
            warnings.append(f"--{flag} has corrected {effect} already; with --kv, leave {effect} out of --corrections")
    scan = Scan(values, with_pixels(trajectory.panel, stack), warnings=tuple(warnings), facts=facts)
    if given.flat is not None:
        return measured_by(Beam(), scan, stack.values)
    return measured_by(Beam(), scan) if converted else scan


def _for_counts(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that read the stored counts as they are."""
    if clash := {"i0", "nolineint", "wpc"} & set(options):
        raise InputError(f"flat fields turn counts into line integrals, so {min(clash)} does not apply")
    return {name: value for name, value in options.items() if name != "idark"} | {"nolineint": True}


def _placement(stack: Image) -> dict[str, Any]:
    """The part of the geometry that RTK keeps in the images, unless they are centred and unturned."""
    origin, direction = stack.origin[:2], stack.direction[:2, :2]
    centred = (1 - np.array(stack.values.shape[:0:-1])) * stack.spacing[:2] / 2
    if np.allclose(origin, centred, rtol=0, atol=1e-6) and np.array_equal(direction, np.eye(2)):
        return {}
    return {"pixel_origin": origin.tolist(), "pixel_direction": direction.ravel().tolist()}


def _line_integrals(values: Array, i0: float | None) -> Array:
    if i0 is None:
        if values.dtype.kind != "f":
            raise InputError("holds whole numbers, so counts and not line integrals; give --i0, or else --nolineint")
        return values
    floor = 1 if values.dtype.kind != "f" else i0 * 1e-6
    values = values.astype(np.float32, copy=False)
    for frame in values:
        frame[:] = np.log(i0 / np.maximum(frame, floor))
    return values
