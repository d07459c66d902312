"""Breathing traces as they stand in tables and in Varian RPM files."""

import re
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.text import number

from .columns import Table, parse_table

_SECONDS = {"ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "milliseconds": 1e-3, "deltams": 1e-3, "us": 1e-6}
_SECONDS |= {"s": 1, "sec": 1, "secs": 1, "second": 1, "seconds": 1, "min": 60, "minutes": 60}
_TIME = {"t", "time", "times", "timestamp", "zeit", "temps", "tijd", "tiempo", "tempo", *_SECONDS}
_INDEX = {"frame", "seq", "index", "projection", "view", "sample", "n", "no", "nr", "i", "k"}
_VALUE = {"signal", "amplitude", "value", "breathing", "position", "displacement"}
_LOST_TRACK = -1


@dataclass(frozen=True)
class Recording:
    """Samples in order. `unit` is seconds per unit of `stamps`, where the file says; `beam` is a TTL input."""

    values: Array
    stamps: Array | None = None
    unit: float | None = None
    beam: Array | None = None


def parse_recording(text: str) -> Recording:
    """A .vxp file or a table."""
    if data := re.search(r"^[ \t]*\[data\].*$", text, re.IGNORECASE | re.MULTILINE):
        return _from_vxp(text[: data.start()], "\n" * text.count("\n", 0, data.end()) + text[data.end() :])
    return _from_table(parse_table(text, _is_header))


def _is_header(header: list[list[str]]) -> bool:
    if len(header) == 1:  # perhaps a title, unless it is just the name
        return bool(header[0]) and set(header[0]) <= _VALUE
    return any((_TIME | _INDEX | _VALUE).intersection(words) for words in header) and all(len(w) < 5 for w in header)


def _from_table(table: Table) -> Recording:
    filled = [k for k in range(table.width) if any(_seconds(text) is not None for text in table.texts(k))]
    headings = {k: set(table.header[k]) if table.header else set() for k in filled}
    timed = [k for k in filled if headings[k] & _TIME and not headings[k] & _VALUE]
    counted = [k for k in filled if table.header and k not in timed and headings[k] <= _INDEX]
    others = [k for k in filled if k not in timed + counted]
    if len(others) == 2 and not timed and not counted and not headings[others[0]] & _VALUE:
        timed = [others.pop(0)]
    if len(others) > 1:
        others = [k for k in others if headings[k] & _VALUE]
    if len(others) != 1 or len(timed) > 1:
        raise InputError("must have one column of values, or a header that names one 'signal' and at most one 'time'")
    table.check_decimal_marks(others + timed)
    values = table.numbers(others[0])
    _check_thousands(table.texts(others[0]), values)
    if timed:
        return _timed(table, Recording(values, table.numbers(timed[0], _seconds), _time_unit(table, timed[0])))
    if counted:
        indices = table.numbers(counted[0])
        if len(np.unique(indices)) < len(indices):
            raise InputError("lists a frame more than once")
        values = values[np.argsort(indices)]
    return Recording(values)


def _time_unit(table: Table, column: int) -> float | None:
    """Seconds per unit, if the column is a clock's or its heading names a unit."""
    if any(":" in text for text in table.texts(column)):
        return 1
    heading = table.header[column] if table.header else []
    return next((_SECONDS[word] for word in heading if word in _SECONDS), None)


def _check_thousands(texts: list[str], values: Array) -> None:
    """As in 980, 1.020, 1.100: all the large values are whole, and all the others could be thousands."""
    whole = np.array([text.lstrip("+-").isdigit() for text in texts])
    grouped = np.array([bool(re.fullmatch(r"[+-]?[1-9]\d?[.,]\d{3}", text)) for text in texts])
    if grouped.any() and (whole | grouped).all() and np.abs(values).max() >= 100:
        raise InputError("its values seem to have marks between the thousands; save it without them")


def _seconds(text: str) -> float | None:
    """A number, a time of day as h:mm:ss.fff or m:ss.fff, or an ISO date and time."""
    if ":" not in text:
        return number(text)
    if clock := re.fullmatch(r"(?:(\d{1,3}):)?(\d\d?):(\d\d(?:[.,]\d{1,12})?)", text):
        return 3600 * int(clock[1] or 0) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    try:
        moment = datetime.fromisoformat(text)
    except ValueError:
        return None
    return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()


def _timed(table: Table, recording: Recording) -> Recording:
    """In the order of time, which must run one way."""
    assert recording.stamps is not None
    steps = np.diff(recording.stamps)
    if len(steps) and (steps < 0).all() and recording.beam is None:
        return Recording(recording.values[::-1], recording.stamps[::-1], recording.unit)
    if (steps <= 0).any():
        raise InputError(f"the time does not rise at line {table.rows[(steps <= 0).argmax() + 1][0]}")
    return recording


def _from_vxp(head: str, data: str) -> Recording:
    """The header names the columns; time stamps are in ms. The patient's ID in it is never read."""
    layout = re.search(r"^[ \t]*data_layout\s*=(.*)$", head, re.IGNORECASE | re.MULTILINE)
    names = re.findall(r"\w+", layout[1].lower()) if layout else []
    if not {"amplitude", "timestamp"} <= set(names):
        raise InputError("its Data_layout does not name the columns amplitude and timestamp")
    table = parse_table(data, lambda _: False, ragged=True)
    if table.width > len(names):
        raise InputError(f"has rows of {table.width} columns, but its Data_layout names {len(names)}")
    if "validflag" in names:
        flags = table.numbers(names.index("validflag"))
        table = Table([], [row for row, flag in zip(table.rows, flags, strict=True) if flag != _LOST_TRACK])
    if not table.rows:
        raise InputError("the marker was lost in every sample")
    values, stamps = (table.numbers(names.index(name)) for name in ("amplitude", "timestamp"))
    beam = table.numbers(names.index("ttlin")) if "ttlin" in names else None
    return _timed(table, Recording(values, stamps, 1e-3, beam))
