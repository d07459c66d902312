"""Recordings with glitches in their clock, and with several channels."""

import numpy as np
import pytest

from rtk_dynamic import Geometry, InputError, Scan, read_signal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES, STAMPS = 0.2 * np.arange(60), 50 * np.arange(400)
BREATH = np.sin(STAMPS / 700)


def scan(times=TIMES, count=60):
    geometry = Geometry.circular(np.arange(count), sid=1000, sdd=1500, shape=(1, 1), pixel_spacing=1)
    return Scan(np.zeros((count, 1, 1)), geometry, times=times)


def trace(folder, stamps, header="time (ms);signal", row="{t};{v}"):
    rows = [row.format(t=t, v=v, other=1 + v * v) for t, v in zip(stamps, BREATH, strict=True)]
    (folder / "trace.csv").write_text("\n".join([header, *rows]))
    return folder / "trace.csv"


@pytest.mark.parametrize(
    ("row", "stamp"),
    [(399, 0), (399, 2**32), (0, -(2**31)), (0, 9000), (100, 0), (100, 4950), (100, 5075), (100, 1e9), (100, "NaN")],
)
@pytest.mark.parametrize(
    "form",
    [
        {},
        {"header": "t,signal", "row": "{t},{v}"},
        {"header": "Data_layout=amplitude,timestamp\n[Data]", "row": "{v},{t}"},
    ],
    ids=["with a unit", "without", "vxp"],
)
def test_one_bad_stamp_is_dropped_with_its_line(tmp_path, row, stamp, form):
    path = trace(tmp_path, [stamp if k == row else t for k, t in enumerate(STAMPS)], **form)
    line = row + 2 + form.get("header", "").count("\n")
    with pytest.warns(UserWarning, match=rf"dropped the time stamp in lines? .*\b{line}\b"):
        signal = read_signal(path, scan(), start=1)
    np.testing.assert_allclose(signal, np.sin((TIMES + 1) / 0.7), atol=0.006)


def test_a_clock_that_starts_again_is_still_refused(tmp_path):
    with pytest.raises(InputError, match="the time does not rise at line 302"):
        read_signal(trace(tmp_path, STAMPS % 15000), scan(), start=0)


def test_a_bad_stamp_costs_no_row_where_rows_go_by_their_order(tmp_path):
    with pytest.warns(UserWarning, match="line 12"):
        signal = read_signal(trace(tmp_path, np.where(STAMPS == 500, 0, STAMPS)), scan(None, 400))
    np.testing.assert_array_equal(signal, BREATH)


@pytest.mark.parametrize(
    ("header", "column"),
    [
        ("time (ms),ECG,Belt (mV)", "belt"),
        ("time (ms),ECG,Belt (mV)", "Belt (mV)"),
        ("time (ms),ECG,Belt (mV)", 3),
        ("time (ms),signal,belt", "BELT"),
        ("time (ms),belt raw,belt", "belt"),
        ("clock,chest,belly", "clock,belly"),
        ("time,time 2,belly", "1,3"),
        ("time,ECG,belt\nms,mV,V", "belt"),
        ("", "3"),
        ("Data_layout=timestamp,amplitude,phase\n[Data]", "phase"),
    ],
)
def test_a_column_is_chosen_by_name_or_number(tmp_path, header, column):
    path = trace(tmp_path, STAMPS, header, "{t},{other},{v}")
    np.testing.assert_allclose(read_signal(path, scan(), start=0, column=column), np.sin(TIMES / 0.7), atol=1e-9)


@pytest.mark.parametrize(
    ("column", "cause"),
    [(None, "--signal-column"), ("ecg", "no columns named 'ecg'"), ("belt", "2 columns named"), (0, "no column 0")],
)
def test_a_column_in_doubt_is_refused(tmp_path, column, cause):
    with pytest.raises(InputError, match=cause):
        read_signal(trace(tmp_path, STAMPS, "time,belt a,belt b", "{t},{other},{v}"), scan(), column=column)
