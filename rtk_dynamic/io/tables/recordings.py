"""Breathing traces as they stand in tables and in Varian RPM files."""

import re
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.clocks import in_step
from rtk_dynamic.io.text import number

from .columns import Table, parse_table, words_of

_SECONDS = {"ms": 1e-3, "msec": 1e-3, "millisecond": 1e-3, "milliseconds": 1e-3, "deltams": 1e-3, "us": 1e-6}
_SECONDS |= {"s": 1, "sec": 1, "secs": 1, "second": 1, "seconds": 1, "min": 60, "minutes": 60}
_TIME = {"t", "time", "times", "timestamp", "zeit", "temps", "tijd", "tiempo", "tempo", *_SECONDS}
_INDEX = {"frame", "seq", "index", "projection", "view", "sample", "n", "no", "nr", "i", "k"}
_VALUE = {"signal", "amplitude", "value", "breathing", "position", "displacement"}
_LOST_TRACK = -1
# A trace of so many rows may lose two of them, or this fraction, to glitches of its clock. Chosen, not tuned.
_LONG_TRACE, _GLITCHES = 20, 0.01


@dataclass(frozen=True)
class Recording:
    """Samples in order. `unit` is seconds per unit of `stamps`, where the file says; `beam` is a TTL input.

    `glitches` are the lines that were dropped for their time stamps, and `all_values` then includes theirs.
    """

    values: Array
    stamps: Array | None = None
    unit: float | None = None
    beam: Array | None = None
    glitches: tuple[int, ...] = ()
    all_values: Array | None = None


def parse_recording(text: str, column: str | None = None) -> Recording:
    """A .vxp file or a table. `column` is as in `read_signal`."""
    chosen = [] if column is None else [words_of(name) for name in column.split(",")]
    if len(chosen) > 2 or not all(chosen):
        raise InputError("column must be a heading or a number from 1, or two of them as TIME,VALUE")
    if data := re.search(r"^[ \t]*\[data\].*$", text, re.IGNORECASE | re.MULTILINE):
        return _from_vxp(text[: data.start()], "\n" * text.count("\n", 0, data.end()) + text[data.end() :], chosen)

    def is_header(header: list[list[str]]) -> bool:
        named = any(_is_named(heading, name) for heading in header for name in chosen)
        return _is_header(header) or (named and len(header) > 1)

    return _from_table(parse_table(text, is_header), chosen)


def _is_named(heading: list[str], name: list[str]) -> bool:
    return not "".join(name).isdecimal() and set(name) <= set(heading)


def _column(name: list[str], header: list[list[str]], width: int) -> int:
    """The place, from 0, of the column with this number or with these words. Headings may name the patient."""
    if len(name) == 1 and name[0].isdecimal():
        if len(name[0]) > 9 or not 1 <= int(name[0]) <= width:
            raise InputError(f"has the columns 1 to {width}, and no column {name[0]}")
        return int(name[0]) - 1
    exact = [k for k, heading in enumerate(header) if heading == name]
    places = exact or [k for k, heading in enumerate(header) if _is_named(heading, name)]
    if len(places) != 1:
        raise InputError(f"has {len(places) or 'no'} columns named '{' '.join(name)}'; give its number, 1 to {width}")
    return places[0]


def _is_header(header: list[list[str]]) -> bool:
    if len(header) == 1:  # perhaps a title, unless it is just the name
        return bool(header[0]) and set(header[0]) <= _VALUE
    return any((_TIME | _INDEX | _VALUE).intersection(words) for words in header) and all(len(w) < 5 for w in header)


def _from_table(table: Table, chosen: list[list[str]]) -> Recording:
    filled = [k for k in range(table.width) if any(_seconds(text) is not None for text in table.texts(k))]
    headings = {k: set(table.header[k]) if table.header else set() for k in filled}
    timed = [k for k in filled if headings[k] & _TIME and not headings[k] & _VALUE]
    counted = [k for k in filled if table.header and k not in timed and headings[k] <= _INDEX]
    others = [k for k in filled if k not in timed + counted]
    if places := [_column(name, table.header, table.width) for name in chosen]:
        if len(set(places)) < len(places):
            raise InputError("the times and the values cannot be the same column")
        unnamed_first = [k for k in others[:1] if not table.header]
        timed = [k for k in places[:-1] or timed or unnamed_first if k != places[-1]]
        others = places[-1:]
    if len(others) == 2 and not timed and not counted and not headings[others[0]] & _VALUE:
        timed = [others.pop(0)]
    if len(others) > 1:
        others = [k for k in others if headings[k] & _VALUE]
    if len(others) != 1 or len(timed) > 1:
        rule = "must have one column of values, or a header that names one 'signal' and at most one 'time'"
        raise InputError(f"{rule}; or choose with --signal-column [TIME,]VALUE")
    table.check_decimal_marks(others + timed)
    values = table.numbers(others[0])
    _check_thousands(table.texts(others[0]), values)
    if timed:
        return _timed(table, Recording(values, _stamps(table, timed[0]), _time_unit(table, timed[0])))
    if counted:
        indices = table.numbers(counted[0])
        if len(np.unique(indices)) < len(indices):
            raise InputError("lists a frame more than once")
        values = values[np.argsort(indices)]
    return Recording(values)


def _stamps(table: Table, column: int) -> Array:
    """With NaN where a row has none."""
    stamps = np.array([_seconds(text) for text in table.texts(column)], float)
    return stamps if np.isnan(stamps).sum() <= _allowed_glitches(table) else table.numbers(column, _seconds)


def _allowed_glitches(table: Table) -> float:
    return max(2, _GLITCHES * len(table.rows)) if len(table.rows) >= _LONG_TRACE else 0


def _time_unit(table: Table, column: int) -> float | None:
    """Seconds per unit, if the column is a clock's or its heading names a unit."""
    if sum(":" in text for text in table.texts(column)) > len(table.rows) / 2:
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
    """In the order of time, which must run one way but for a few glitches."""
    stamps, beam = recording.stamps, recording.beam
    assert stamps is not None
    way = -1 if beam is None and (np.diff(stamps) < 0).sum() > (len(stamps) - 1) / 2 else 1
    stalls = ~(way * np.diff(stamps) > 0)
    sound = in_step(way * stamps)
    if (~sound).sum() > _allowed_glitches(table):
        if stalls.any():
            raise InputError(f"the time does not rise at line {table.rows[stalls.argmax() + 1][0]}")
        sound[:] = True
    kept = np.flatnonzero(sound)[::way]
    return replace(
        recording,
        values=recording.values[kept],
        stamps=stamps[kept],
        beam=None if beam is None else beam[kept],
        glitches=tuple(table.rows[k][0] for k in np.flatnonzero(~sound)),
        all_values=recording.values[::way],
    )


def _from_vxp(head: str, data: str, chosen: list[list[str]]) -> Recording:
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
    wanted = [["timestamp"], ["amplitude"]][: 2 - len(chosen)] + chosen
    timed, valued = (_column(name, [words_of(heading) for heading in names], len(names)) for name in wanted)
    values, stamps = table.numbers(valued), _stamps(table, timed)
    beam = table.numbers(names.index("ttlin")) if "ttlin" in names else None
    return _timed(table, Recording(values, stamps, 1e-3, beam))
