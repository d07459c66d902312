"""A TrueBeam acquisition as a scan, in RTK's axes."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.beam import VOLTAGES
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.io.images.image import Image
from rtk_dynamic.io.privacy import naming
from rtk_dynamic.io.scanners.counts import Counts, counted_scan
from rtk_dynamic.io.scanners.frame_checks import frame_times
from rtk_dynamic.io.scanners.interface import ReadOptions
from rtk_dynamic.io.scanners.references import named_files, with_given_references
from rtk_dynamic.io.scanners.rtk.geometry import placement, with_pixels
from rtk_dynamic.io.scanners.treatment_beam import remove_scatter

from .air import air_files, air_scans, empty_beams, has_bow_tie
from .frames import LABEL, Acquisition, acquisition
from .settings import Settings
from .xim import Xim

_MM_A_CM = 10
# These were chosen, not tuned.
_DISTANCES = (300, 5000)  # mm, between which a linac's must lie
_SAME_DISTANCE = 0.01  # the fraction within which Scan.xml and the frames agree


def read_truebeam(folder: Path, options: ReadOptions) -> Scan:
    """`folder` holds the frames."""
    settings, found = Settings(folder), acquisition(folder)
    frames = list(found.kept.values())
    typical = frames[len(frames) // 2]
    angles = 180 - np.array([frame.number("KVSourceRtn") for frame in frames], float)
    panel, warnings = _panel(frames, angles, settings)
    whole = with_pixels(panel, _header(frames))

    def pixels(view: int) -> Array:
        with naming(frames[view].path):
            return frames[view].counts()

    counts, bow_tie, facts = Counts(pixels, whole, 0.0, threads=True), has_bow_tie(typical), {}
    if files := _air_files(folder, options):
        scans, doubts = air_scans(files, typical, clockwise=np.unwrap(angles, period=360)[-1] > angles[0])
        beams, more_doubts = empty_beams(scans, frames, settings)
        counts, bow_tie = replace(counts, air=beams), has_bow_tie(scans[0]) if bow_tie is None else bow_tie
        warnings += doubts + more_doubts
        facts = {"i0_from": "air scans", "air_scans": len(scans)}
        options = replace(options, flat=None)
    elif options.flat is None and bow_tie is not False:
        warnings.append("one I0 cannot undo a bow tie, which then looks like matter round the patient; see --flat")
    scan = counted_scan(with_given_references(counts, options), options.rtk)
    assert scan.beam is not None

    projections, beam_on = scan.projections, np.array([bool(frame.number("MVBeamOn")) for frame in frames])
    if beam_on.any():
        projections = projections.copy()
        warnings += remove_scatter(projections, beam_on, scan.beam.saturation, scan.saturated)
    times, time_warnings = _times(found, settings)
    voltages = (typical.positive("KVKiloVolts"), settings.positive("Voltage"))
    kv = next((kv for kv in voltages if kv and VOLTAGES[0] <= kv <= VOLTAGES[1]), None)
    return replace(
        scan,
        projections=projections,
        times=times,
        beam=replace(scan.beam, kv=kv, bow_tie=bow_tie, anti_scatter_grid=True),
        warnings=(*found.warnings, *warnings, *scan.warnings, *time_warnings),
        facts={
            "kind": "Varian TrueBeam",
            **_setup(typical, 0 if times is None else times[len(frames) // 2], settings),
            **scan.facts,
            **facts,
            **placement(panel, scan.geometry),
            "acquired_frames": len(found.numbers),
            "dropped_seq": sorted(found.faults),
            "dropped_frames": sorted(number - found.numbers[0] for number in found.faults),
        },
    )


def _air_files(folder: Path, options: ReadOptions) -> list[Path]:
    """The .xim air scans that are to be used. There are none if the user gave I0, or flat fields of another format."""
    if options.i0 is not None:
        return []
    if options.flat is not None:
        with naming(options.flat):
            files = [file for file in named_files(options.flat) if file.suffix.lower() == ".xim"]
            return files or (air_files(options.flat) if options.flat.is_dir() else [])
    if not (files := air_files(folder)):
        raise InputError("has no air scan (Calibrations/AIR-*/**/Filter*.xim); give them with --flat, or else --i0")
    return files


def _in_mm(frames: list[Xim], name: str) -> Array:
    return _MM_A_CM * np.array([frame.number(name) for frame in frames], float)


def _usual_mm(frames: list[Xim], name: str) -> float:
    values = _in_mm(frames, name)
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _header(frames: list[Xim]) -> Image:
    """The frames are centred on the panel."""
    (rows, columns), spacing = (
        frames[0].shape,
        np.array([_usual_mm(frames, "PixelWidth"), _usual_mm(frames, "PixelHeight"), 1]),
    )
    if not ((spacing > 0.01) & (spacing < 100)).all():
        raise InputError("its frames do not give the size of a pixel")
    return Image(np.empty((0, rows, columns)), spacing, (1 - np.array([columns, rows, 1])) * spacing / 2, np.eye(3))


def _panel(frames: list[Xim], angles: Array, settings: Settings) -> tuple[Geometry, list[str]]:
    """One pixel of 1 mm in each view, as RTK's VarianProBeamGeometryReader has it, and warnings."""
    source, panel = _usual_mm(frames, "KVSourceVrt"), _usual_mm(frames, "KVDetectorVrt")
    own, stated = (source, source + abs(panel)), (settings.positive("SAD") or 0, settings.positive("SID") or 0)
    credible = [pair for pair in (stated, own) if _DISTANCES[0] < pair[0] < pair[1] < _DISTANCES[1]]
    if not credible:
        raise InputError("neither a Scan.xml in or above it nor its frames give the distances SAD and SID in mm")
    (sid, sdd), warnings = credible[0], []
    if credible[0] is not stated:
        warnings.append(f"no Scan.xml gives SAD and SID in mm; the frames' own {sid:.0f} and {sdd:.0f} mm were taken")
    elif not np.allclose(stated, credible[-1], rtol=_SAME_DISTANCE):
        both = f"{sid:.0f} and {sdd:.0f} mm, which were taken, but the frames {own[0]:.0f} and {own[1]:.0f}"
        warnings.append(f"Scan.xml gives SAD and SID as {both}; make sure that they belong together")
    u, v = _in_mm(frames, "KVDetectorLat"), _in_mm(frames, "KVDetectorLng")
    views = Geometry.circular(
        angles, sid=sid, sdd=sdd, shape=(1, 1), pixel_spacing=1, projection_offset_x=u, projection_offset_y=v
    )
    return views, warnings


def _times(found: Acquisition, settings: Settings) -> tuple[Array | None, list[str]]:
    """Seconds since the first acquired frame: by the frames' clock, or else by their rate."""
    start = next((second for frame in found.kept.values() if (second := frame.positive("StartTime"))), 0)
    stated: dict[int, float | None] = {}
    for number, frame in found.kept.items():
        second, nanoseconds = frame.positive("StartTime"), frame.number("StartTimeRemainder")
        stated[number] = None if second is None or nanoseconds is None else second - start + 1e-9 * nanoseconds
    times, warnings = frame_times(stated, "StartTime", LABEL)
    places = np.array(list(found.kept)) - found.numbers[0]
    if times is not None:
        period = np.median(np.diff(times) / np.diff(places)) if len(places) > 1 else 0
        return times - times[0] + places[0] * period, warnings
    rate = settings.positive("FrameRate") or next(iter(found.kept.values())).positive("FrameRate")
    return (
        (places / rate, [f"{warning}; they follow from FrameRate" for warning in warnings])
        if rate
        else (None, warnings)
    )


def _setup(typical: Xim, elapsed: float, settings: Settings) -> dict[str, Any]:
    """The exposure, the patient's position and the date, as far as a frame `elapsed` seconds into the scan tells."""
    facts: dict[str, Any] = {
        "kV": typical.positive("KVKiloVolts") or settings.positive("Voltage"),
        "mA": typical.positive("KVMilliAmperes") or settings.positive("Current"),
        "ms": typical.positive("KVMilliSeconds") or settings.positive("PulseLength"),
    }
    if settings.position:
        facts |= {"patient_position": settings.position, "patient_position_from": "Scan.xml"}
    if (second := typical.positive("StartTime")) and elapsed < second < 2**32:
        second += 1e-9 * min(typical.positive("StartTimeRemainder") or 0, 1e9) - elapsed
        facts["acquired"] = datetime.fromtimestamp(int(second), UTC).replace(tzinfo=None).isoformat()
    return {name: fact for name, fact in facts.items() if fact is not None}
