"""The state of an unfinished reconstruction, tied to the scan and the settings that it came from."""

import json
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import frozen
from rtk_dynamic.core.beam import Beam
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.scan import Scan
from rtk_dynamic.corrections.choice import chosen_effects
from rtk_dynamic.io.scanners.labels import digest
from rtk_dynamic.pipeline.checkpoint import Checkpoint

from .archives import grid_arrays, grid_from, open_archive, write_archive
from .folder import plain
from .motion_file import motion_arrays, motion_from

VERSION = 1


def checkpoint_path(result: Path) -> Path:
    """Beside the result, whose folder appears only when it is whole."""
    result = result.resolve()
    return result.with_name(f"{result.name}.checkpoint.npz")


def run_identity(scan: Scan, settings: dict[str, Any]) -> dict[str, Any]:
    """What must be the same for a run to continue another. The scan counts by its content, so it may be moved."""
    g = scan.geometry
    times = [] if scan.times is None else [scan.times]
    kept = {name: value for name, value in settings.items() if name not in ("threads", "corrections", "imager")}
    identity = {name: _fingerprint(value) for name, value in (kept | _measurement(scan, settings)).items()}
    return identity | {"scan": digest(scan.projections, g.source, g.first_pixel, g.column_step, g.row_step, *times)}


def _measurement(scan: Scan, settings: dict[str, Any]) -> dict[str, Any]:
    """Only what has an effect, so that a run without corrections continues a checkpoint from before they existed."""
    from rtk_dynamic.pipeline.preprocessing import turns  # slow to load

    beam, imager = scan.beam, settings.get("imager")
    if imager is not None and imager.kv is not None:
        beam = replace(beam or Beam(), kv=imager.kv)
    effects = chosen_effects(settings.get("corrections"), beam, scan.geometry.parallel, turns(scan.geometry))
    parts = {"corrections": effects, "beam": beam, "imager": imager} if effects else {}
    return {name: value for name, value in (parts | {"weights": scan.weights}).items() if value is not None}


def _fingerprint(value: Any) -> Any:
    """A setting as a JSON value, with digests in the place of arrays."""
    if isinstance(value, np.ndarray):
        return digest(value)
    if is_dataclass(value):
        return [_fingerprint(getattr(value, part.name)) for part in fields(value)]
    return [_fingerprint(item) for item in value] if isinstance(value, tuple | list) else plain(value)


def write_checkpoint(path: Path, checkpoint: Checkpoint, identity: dict[str, Any]) -> None:
    arrays = {
        "identity": json.dumps(identity),
        "levels_done": checkpoint.levels_done,
        "record": json.dumps(checkpoint.record, default=plain),
        "volume": checkpoint.volume,
        **grid_arrays(checkpoint.grid, "grid"),
        **motion_arrays(checkpoint.motion),
    }
    write_archive(path, "checkpoint", VERSION, arrays, compress=False)


def read_checkpoint(path: Path, identity: dict[str, Any]) -> Checkpoint:
    """The stored state, unless it belongs to another scan or other settings."""
    with open_archive(path, "checkpoint", VERSION) as arrays:
        stored = dict(json.loads(str(arrays["identity"])))
        changed = sorted(name for name in stored | identity if stored.get(name) != identity.get(name))
        if "corrections" in changed and "corrections" not in stored and "scan" not in changed:
            raise InputError(
                "was made without corrections; give --corrections none, or delete this file to start afresh"
            )
        if changed:
            what = "another scan, or one read differently" if "scan" in changed else f"another {', '.join(changed)}"
            raise InputError(f"was made with {what}; repeat the earlier command, or delete this file to start afresh")
        grid = grid_from(arrays, "grid")
        volume = frozen(arrays["volume"], "volume", grid.shape, np.float32).copy()
        return Checkpoint(
            int(arrays["levels_done"]), grid, volume, motion_from(arrays), json.loads(str(arrays["record"]))
        )
