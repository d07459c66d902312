"""An XVI folder as a scan, in RTK's axes."""

import re
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.beam import VOLTAGES, Beam
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry, select
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.corrections.defects import faulty_pixels, sample_frames
from rtk_dynamic.io.images.image import Image
from rtk_dynamic.io.limits import check_size
from rtk_dynamic.io.privacy import naming
from rtk_dynamic.io.scanners.clipping import LEAST_FRACTION, saturation_warnings
from rtk_dynamic.io.scanners.rtk.geometry import read_trajectory, with_pixels

from .flood import choose_i0
from .frames import Frame, FrameList
from .his import PANEL_MM, read_his
from .joining import Acquisition, acquisition
from .patient_setup import setup_facts
from .pixels import FULL_SCALE, NO_SIGNAL, SATURATED, Converter, line_integrals
from .settings import Settings

_SID_MM, _SDD_MM = 1000, 1536  # no file states them; RTK's Elekta readers assume the same
_BORDER = 4  # pixels that are dropped at each edge, as RTK does
_DOSE_NEIGHBOURS = 7  # frames on either side, whose median is the usual dose; chosen, not tuned
_DOSE_DROP = 10  # a frame with this many times less had almost none; chosen, not tuned


def read_xvi(folder: Path, geometry_file: Path | None, i0: float | None) -> Scan:
    """A geometry.xml, if given, replaces the folder's own list of frames."""
    stated = read_trajectory(geometry_file) if geometry_file else None
    listing = None
    if geometry_file and stated:
        listing = FrameList(geometry_file, [Frame(k + 1) for k in range(len(stated.panel))], numbered=False)
    found = acquisition(folder, listing)
    rows, columns = shape = (found.shape[0] - 2 * _BORDER, found.shape[1] - 2 * _BORDER)
    if min(shape) < 2:
        raise InputError(f"its frames of {found.shape[1]} x {found.shape[0]} pixels are too small")
    if rows != columns:
        found.warnings.append(f"the frames are not square; they were taken to span {PANEL_MM} mm both ways")
    check_size((len(found.usable()), rows, columns))
    _drop_blank_frames(found)

    kept, places = found.usable(), {seq: place for place, seq in enumerate(found.frames)}
    frames = [found.frames[seq] for seq in kept]
    spacing = np.array([PANEL_MM / found.shape[1], PANEL_MM / found.shape[0], 1])
    projections = np.empty((len(kept), rows, columns), np.float32)
    panel = select(stated.panel, np.array([places[seq] for seq in kept])) if stated else _panel(frames)
    centred = (1 - np.array([columns, rows, 1])) * spacing / 2
    geometry = with_pixels(panel, Image(projections, spacing, centred, np.eye(3)))

    samples = np.array([_stored(found, kept[k]) for k in sample_frames(len(kept))])
    settings = Settings(folder)
    i0, i0_source, i0_warnings = choose_i0(settings, i0, samples)
    faulty = faulty_pixels(line_integrals(samples, i0), geometry, samples[0] <= SATURATED)
    convert = Converter(i0, spacing[0] * _SID_MM / _SDD_MM, faulty)
    for projection, seq in zip(projections, kept, strict=True):
        projection[:] = convert(_stored(found, seq))

    times, time_warnings = _times(frames)
    setup, setup_warnings = setup_facts(folder, settings)
    found.warnings += setup_warnings
    facts = {
        "kind": "Elekta XVI",
        "geometry_from": "RTK geometry" if stated else found.listing.source.name,
        **found.listing.facts,
        **setup,
        "i0": i0,
        "i0_from": i0_source,
        "acquired_frames": len(places),
        "dropped_seq": sorted(found.faults),
        "dropped_frames": sorted(places[seq] for seq in found.faults),
        "repaired_pixels_per_frame": round(convert.repaired / len(kept), 2),
        "saturated_percent": round(100 * convert.saturated / projections.size, 2),
    }
    warnings = (*found.warnings, *found.dropped(), *i0_warnings, *_pixel_warnings(convert, projections), *time_warnings)
    beam = _beam(settings, found.listing.facts.get("kV"), convert.limit)
    return Scan(projections, geometry, times=times, warnings=warnings, facts=facts, beam=beam)


def _beam(settings: Settings, listed_kv: float | None, saturation: float) -> Beam:
    voltages = (kv for kv in (listed_kv, settings.get("TubeKV")) if isinstance(kv, float))
    collimator = str(settings.get("CollimatorName"))
    return Beam(
        kv=next((kv for kv in voltages if VOLTAGES[0] <= kv <= VOLTAGES[1]), None),
        bow_tie={"F0": False, "F1": True}.get(str(settings.get("KVFilter"))),
        collimator=collimator if re.fullmatch(r"[SML]\d\d?", collimator) else None,
        saturation=saturation,
    )


def _panel(frames: list[Frame]) -> Geometry:
    angles, u, v = np.array([(frame.angle, frame.u_centre, frame.v_centre) for frame in frames]).T
    return Geometry.circular(
        angles, sid=_SID_MM, sdd=_SDD_MM, shape=(1, 1), pixel_spacing=1, projection_offset_x=-u, projection_offset_y=-v
    )


def _stored(found: Acquisition, seq: int) -> Array:
    with naming(found.files[seq]):
        return read_his(found.files[seq])[_BORDER:-_BORDER, _BORDER:-_BORDER]


def _drop_blank_frames(found: Acquisition) -> None:
    """Frames that hold no image, or hardly any dose, although they are listed as exposed."""
    levels = {}
    for seq in found.usable():
        stored = _stored(found, seq)
        stored = stored[:: max(1, len(stored) // 64)]
        if ((stored <= SATURATED) | (stored == NO_SIGNAL)).all():
            found.faults[seq] = "blank image"
        else:
            levels[seq] = FULL_SCALE - stored[stored != NO_SIGNAL].mean()
    if len(levels) <= _DOSE_NEIGHBOURS:
        return
    padded = np.pad(list(levels.values()), _DOSE_NEIGHBOURS, mode="reflect")
    usual_levels = np.median(sliding_window_view(padded, 2 * _DOSE_NEIGHBOURS + 1), 1)
    for (seq, level), usual in zip(levels.items(), usual_levels, strict=True):
        if level < usual / _DOSE_DROP:
            found.faults[seq] = "almost no dose"


def _times(frames: list[Frame]) -> tuple[Array | None, list[str]]:
    seconds = np.array([frame.seconds for frame in frames], float)
    if np.isnan(seconds).all():
        return None, []
    if not (np.diff(seconds) > 0).all():
        return None, ["the frames' times (DeltaMs) are incomplete or do not rise, and are not used"]
    return seconds, []


def _pixel_warnings(convert: Converter, projections: Array) -> list[str]:
    warnings = []
    if convert.repaired:
        count = f"{convert.repaired} dead or stuck pixel values ({convert.repaired / len(projections):.3g} a frame)"
        warnings.append(f"replaced {count} by the mean of their neighbours")
    if convert.silent > LEAST_FRACTION * projections.size:
        pixels = f"{100 * convert.silent / projections.size:.1f}% of the pixels"
        warnings.append(f"{pixels} have no signal beside bright ones, and were taken for saturated air")
    return warnings + saturation_warnings(convert.saturated / projections.size, convert.limit)
