"""Where Data Exchange and NXtomo files keep their frames and their geometry."""

from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.limits import MAX_FRAMES, check_size

_MM = {"m": 1e3, "cm": 10, "mm": 1, "um": 1e-3, "nm": 1e-6, "micron": 1e-3, "meter": 1e3, "metre": 1e3}
_PREFIXES = {"centi": "cm", "milli": "mm", "micro": "um", "nano": "nm"}
_PROJECTION, _FLAT, _DARK = 0, 1, 2  # NXtomo's image_key; 3 is invalid, and ESRF's −1 an alignment image
_INSTRUMENT = "measurement/instrument"


@dataclass(frozen=True)
class Frames:
    """Some frames of a dataset. `order` gives its axes of the frame, the row and the column."""

    data: h5py.Dataset
    numbers: Array
    order: tuple[int, ...] = (0, 1, 2)

    @property
    def shape(self) -> tuple[int, int]:
        return self.data.shape[-2:] if self.data.ndim == 2 else tuple(self.data.shape[k] for k in self.order[1:])

    def __getitem__(self, place: int) -> Array:
        if self.data.ndim == 2:
            return self.data[()]
        frame = self.data[(slice(None),) * self.order[0] + (int(self.numbers[place]),)]
        return frame if self.order[1] < self.order[2] else frame.T


@dataclass(frozen=True)
class Layout:
    """What a file states, in mm and degrees; None where it does not.

    `flats` are series of frames, each with its place among the projections. `pixel` is the (width, height) on the
    panel, and `sample_pixel` that at the sample. The distances count from the sample. `axis` is the column, from the
    panel's middle, on which the rotation axis falls.
    """

    kind: str
    projections: Frames
    flats: list[tuple[float, Frames]]
    darks: Frames | None
    angles: Array | None
    pixel: tuple[float, float] | None
    sample_pixel: tuple[float, float] | None
    to_source: float | None = None
    to_panel: float | None = None
    axis: float | None = None
    travel: float = 0.0  # of the sample during the scan
    warnings: list[str] = field(default_factory=list)


def is_tomography(file: h5py.File) -> bool:
    return bool(_nxtomo_entries(file)) or "exchange" in file


def layout_of(file: h5py.File) -> Layout:
    if entries := _nxtomo_entries(file):
        layout = _nxtomo(entries[0])
        if len(entries) > 1:
            layout.warnings.append(f"the file holds {len(entries)} scans, and only the first by name was read")
        return layout
    return _exchange(file)


def _exchange(file: h5py.File) -> Layout:
    projections = _frames(file, "exchange/data")
    flats, darks = (
        _frames(file, name) if name in file else None for name in ("exchange/data_white", "exchange/data_dark")
    )
    warnings: list[str] = []
    angles = _angles(file.get("exchange/theta"), len(projections.numbers), warnings)
    detector = f"{_INSTRUMENT}/detector"
    at_sample = [f"{_INSTRUMENT}/{part}/resolution" for part in ("detection_system/objective", "objective")]
    return Layout(
        "Data Exchange",
        projections,
        [(0, flats)] if flats else [],
        darks,
        angles,
        _pixel(file, f"{detector}/pixel_size_?", f"{detector}/?_pixel_size", f"{detector}/pixel_size"),
        _pixel(file, *at_sample, f"{detector}/actual_pixel_size_?", f"{detector}/?_actual_pixel_size"),
        warnings=warnings,
    )


def _nxtomo_entries(file: h5py.File) -> list[h5py.Group]:
    """Entries, or sub-entries as Diamond writes them."""

    def groups(parent: h5py.Group) -> list[h5py.Group]:
        return [child for name in sorted(parent) if isinstance(child := parent.get(name), h5py.Group)]

    def is_nxtomo(group: h5py.Group) -> bool:
        definition = group.get("definition")
        named = isinstance(definition, h5py.Dataset) and definition.size == 1 and _text(definition[()]) == "nxtomo"
        return named or "instrument/detector/image_key" in group

    entries = groups(file)
    found = list(filter(is_nxtomo, entries)) or [sub for entry in entries for sub in groups(entry) if is_nxtomo(sub)]
    return list(dict.fromkeys(found))  # links may lead to one entry twice


def _nxtomo(entry: h5py.Group) -> Layout:
    detector = "instrument/detector"
    frames = _frames(entry, f"{detector}/data")
    count, from_esrf = len(frames.numbers), f"{detector}/image_key_control" in entry
    keys = _numbers(entry.get(f"{detector}/image_key{'_control' if from_esrf else ''}"))
    if keys is None or len(keys) != count:
        raise InputError(f"has no image_key for each of its {count} frames")
    views, flats, darks = (np.flatnonzero(keys == key) for key in (_PROJECTION, _FLAT, _DARK))
    if not len(views):
        raise InputError("its image_key marks no frame as a projection")
    warnings = []
    if others := count - len(views) - len(flats) - len(darks):
        warnings.append(f"dropped {others} frames that are marked as invalid or as for alignment")
    stated = entry.get("sample/rotation_angle", entry.get("data/rotation_angle"))
    one_each = isinstance(stated, h5py.Dataset) and stated.size == len(views)
    angles = _angles(stated, len(views) if one_each else count, warnings)
    places = np.searchsorted(views, flats)
    shifts = [_lengths(entry.get(f"sample/{axis}_translation")) for axis in "xyz"]
    axis = _numbers(entry.get(f"{detector}/x_rotation_axis_pixel_position"))
    column = None if axis is None or not np.isfinite(axis[0]) else float(axis[0])
    return Layout(
        "NXtomo",
        Frames(frames.data, views, frames.order),
        [(place - 0.5, Frames(frames.data, flats[places == place], frames.order)) for place in np.unique(places)],
        Frames(frames.data, darks, frames.order) if len(darks) else None,
        angles if angles is None or one_each else angles[views],
        _pixel(entry, f"{detector}/?_pixel_size"),
        _pixel(entry, "sample/?_pixel_size"),
        _length(entry.get("instrument/source/distance")),
        _length(entry.get(f"{detector}/distance")),
        # ESRF counts from the middle of the panel, and others from its first column.
        column if column is None or from_esrf else column - (frames.shape[1] - 1) / 2,
        max((float(np.ptp(shift[views])) for shift in shifts if shift is not None and len(shift) == count), default=0),
        warnings,
    )


def _frames(group: h5py.Group, name: str) -> Frames:
    data = group.get(name)
    if not isinstance(data, h5py.Dataset):
        raise InputError(f"has no {name}, or the file that it links to is missing")
    if data.ndim not in (2, 3) or data.dtype.kind not in "uif":
        raise InputError(f"its {name} is no stack of images")
    axes = _text(data.attrs.get("axes", "")).split(":")
    turned = data.ndim == 3 and len(axes) == 3 and {"x", "y"} < set(axes)
    order = (3 - axes.index("y") - axes.index("x"), axes.index("y"), axes.index("x")) if turned else (0, 1, 2)
    count = data.shape[order[0]] if data.ndim == 3 else 1
    if count > MAX_FRAMES:
        raise InputError(f"its {name} holds {count} frames, more than {MAX_FRAMES}")
    frames = Frames(data, np.arange(count), order)
    check_size((1, *frames.shape))
    return frames


def _angles(stated: Any, count: int, warnings: list[str]) -> Array | None:
    """In degrees, which both standards take if no unit is given."""
    if (angles := _numbers(stated)) is None:
        return None
    if len(angles) != count:
        raise InputError(f"has {len(angles)} angles for {count} frames")
    unit = _unit(stated)
    if not unit and 1.5 < np.ptp(angles) < 2.1 * np.pi:
        warnings.append(f"the angles have no unit and span only {np.ptp(angles):.2f}, so they were taken for radians")
        unit = "rad"
    return np.degrees(angles) if unit.startswith("rad") else angles


def _pixel(group: h5py.Group, *names: str) -> tuple[float, float] | None:
    """By the first name that is there, in which ? stands for x and y."""
    for name in names:
        width, height = (_length(group.get(name.replace("?", axis))) for axis in "xy")
        if width:
            return width, height or width
    return None


def _length(stated: Any) -> float | None:
    """Its size in mm, unless that is 0."""
    lengths = _lengths(stated)
    return None if lengths is None else abs(float(lengths[0])) or None


def _lengths(stated: Any) -> Array | None:
    """In mm. Without a unit they are unknown: writers use metres, millimetres and micrometres."""
    if (values := _numbers(stated)) is None or not np.isfinite(values).all():
        return None
    unit = _unit(stated).removesuffix("s")
    scale = _MM.get(unit) or _MM.get(_PREFIXES.get(unit.removesuffix("meter").removesuffix("metre"), ""))
    return None if scale is None else scale * values


def _numbers(stated: Any) -> Array | None:
    if isinstance(stated, h5py.Dataset) and stated.dtype.kind in "uif" and 0 < (stated.size or 0) <= MAX_FRAMES:
        return np.ravel(stated[()]).astype(float)
    return None


def _unit(stated: h5py.Dataset) -> str:
    return _text(stated.attrs.get("units", stated.attrs.get("unit", ""))).replace("µ", "u").replace("μ", "u")


def _text(value: Any) -> str:
    first = next(iter(np.ravel(value)), "")
    return (first.decode(errors="replace") if isinstance(first, bytes) else str(first)).strip().lower()
