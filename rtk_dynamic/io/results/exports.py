"""The export folder: a result as series of volumes and fields. docs/slicer.md describes its files."""

import json
import shutil
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtk_dynamic.analysis.hounsfield import hounsfield
from rtk_dynamic.analysis.phases import breathing_amplitude, frame_phases, head_direction, mean_breath
from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.io.atomic import whole_folder
from rtk_dynamic.io.images.sequences import Index, write_sequence
from rtk_dynamic.io.tables.writing import write_table
from rtk_dynamic.methods import method_of
from rtk_dynamic.motion.model import Motion, nodal_field
from rtk_dynamic.motion.to_fields import displacements, field_grid
from rtk_dynamic.motion.warp_choice import warp_for
from rtk_dynamic.pipeline.result import Result

VERSION = 1
SUFFIXES = {"slicer": ".seq.nrrd", "itk": ".mha"}
PHASES, FRAMES = 10, 20  # by default


@dataclass(frozen=True, eq=False)
class States:
    """A motion with one frame for each exported item, and, if they stand for the whole scan, each view's phase."""

    motion: Motion
    index: Index
    phases: Array | None


def at_frames(result: Result, frames: Sequence[int]) -> States:
    motion, chosen = result.motion, sorted(set(frames))
    if not chosen:
        raise InputError(f"no frame is chosen: frames run from 0 to {len(motion) - 1}")
    for frame in (chosen[0], chosen[-1]):
        nodal_field(motion, frame)  # refuses a frame that is not there
    # With every frame as a phase of one long cycle, RTK gets each view's own field.
    phases = np.arange(len(motion)) / len(motion) if len(chosen) == len(motion) else None
    return States(replace(motion, amplitudes=motion.amplitudes[chosen]), Index("frame", "", chosen), phases)


def at_phases(result: Result, count: int) -> States:
    head = head_direction(result)
    breath = mean_breath(result.motion, count, head, result.times)
    index = Index("phase", "%", [100 * phase / count for phase in range(count)])
    return States(breath, index, frame_phases(result.motion, head, result.times))


def default_states(result: Result) -> States:
    """The mean breath of a thorax that breathes, or else frames from the first to the last."""
    method = method_of(result.metrics)
    if method and method.breathes:
        with suppress(InputError):
            return at_phases(result, PHASES)
    return at_frames(result, np.linspace(0, len(result.motion) - 1, FRAMES).round().astype(int).tolist())


def write_export(
    folder: Path, result: Result, states: States, formats: Sequence[str], water: float | None = None
) -> None:
    """Write a new folder, whole or not at all. `formats` are keys of `SUFFIXES`. `water` asks for Hounsfield units."""
    motion, index, items = states.motion, states.index, range(len(states.motion))
    nodes = field_grid(motion, result.grid)
    for_rtk = "itk" in formats
    needed = 4 * len(items) * (len(formats) * (result.grid.count + 3 * nodes.count) + for_rtk * 3 * nodes.count)
    with using_threads(None), whole_folder(folder, True) as draft:
        if needed > (free := shutil.disk_usage(draft).free):
            raise InputError(f"the export needs {needed / 2**30:.1f} GiB, but the disk has {free / 2**30:.1f} GiB free")
        volume = warp_for(result.volume, result.grid, len(items))
        volumes = (volume.at(motion, item) for item in items)
        if water is not None:
            volumes = (hounsfield(values, water) for values in volumes)
        write_sequence(
            [draft / f"volumes{SUFFIXES[name]}" for name in formats], volumes, result.grid, index, vectors=False
        )
        fields = (motion.field(item, nodes) for item in items)
        write_sequence([draft / f"fields{SUFFIXES[name]}" for name in formats], fields, nodes, index, vectors=True)
        if for_rtk:
            inverses = (displacements(motion, item, nodes.points(), "from-reference") for item in items)
            write_sequence([draft / "rtk-dvf.mha"], inverses, nodes, index, vectors=True)
        if for_rtk and states.phases is not None:
            # RTK refuses a phase of 1, which rounding could make.
            (draft / "rtk-phases.txt").write_text("".join(f"{phase:.8f}\n" for phase in states.phases.round(8) % 1))
        _write_signal(draft / "signal.csv", result, states)
        facts = {"format_version": VERSION, "frame_of_reference": result.frame_of_reference}
        facts |= {} if water is None else {"units": "HU", "water_per_mm": water}
        (draft / "export.json").write_text(json.dumps(facts | {"index": index.name, "values": index.values}) + "\n")


def _write_signal(path: Path, result: Result, states: States) -> None:
    columns = {
        "time_s": result.times,
        "signal": breathing_amplitude(result.motion, head_direction(result)),
        "phase": states.phases if states.index.name == "phase" else None,
    }
    known = {name: values for name, values in columns.items() if values is not None}
    rows = np.column_stack(list(known.values())).tolist()
    write_table(path, ["frame", *known], ([frame, *row] for frame, row in enumerate(rows)))
