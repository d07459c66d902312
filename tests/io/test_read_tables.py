"""Signals and points as people save them."""

import json

import numpy as np
import pytest

from rtk_dynamic import Geometry, InputError, Scan, read_motion, read_points, read_signal

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

TIMES = 0.5 * np.arange(8)
SIGNAL = np.array([0.25, -1.5, 2.75, 1.0, 0.05, -0.5, 3.25, 1.5])
POINTS = [[1.5, -2.25, 30], [-4, 5.125, 6.5]]


def scan(times=TIMES, dropped=()):
    geometry = Geometry.circular(np.arange(8 - len(dropped)), sid=1000, sdd=1500, shape=(1, 1), pixel_spacing=1)
    times = None if times is None else np.delete(times, list(dropped))
    return Scan(np.zeros((len(geometry), 1, 1)), geometry, times=times, facts={"dropped_frames": list(dropped)})


@pytest.fixture
def saved(tmp_path):
    def save(text, name="table.csv", encoding="utf-8"):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return tmp_path / name

    return save


def lines(row, header=None, times=TIMES, values=SIGNAL):
    rows = [row.format(k=k, t=t, ms=round(1000 * t), v=v) for k, (t, v) in enumerate(zip(times, values, strict=True))]
    return "\n".join([header] * bool(header) + rows) + "\n"


@pytest.mark.parametrize("times", [TIMES, None])
@pytest.mark.parametrize(
    "text",
    [
        lines("{v}"),
        lines("{v:.6e}").replace("\n", "\r\n\r\n"),
        lines("{v:g}").replace(".", ","),
        lines("{v}", "Atmung").replace(".", ","),
        lines('"{v}"', "# exported 2024\nsignal").replace(".", ","),
        lines("{k},{v}"),
        lines("{k},{v}", "frame,signal"),
        lines("{t} {v}"),
        lines("{ms}, {v}"),
        lines("{v}\t{ms}", "Amplitude (mm)\tTime (ms)"),
        lines("{t};{v};", "sep=;\nTrace 12;;\nZeit [s];Wert;").replace(".", ","),
        lines("{k},{t},7,{v}", "frame,time_s,phase,amplitude"),
        lines("{ms},{v}", "time,signal\nms,mm"),
        lines("13:05:{t:06.3f},{v}", "time,signal"),
        lines("2024-01-31T13:05:{t:06.3f}Z,{v}", "time,signal"),
        lines("{t},{v}", "t,y", TIMES[::-1], SIGNAL[::-1]),
    ],
)
def test_forms_of_a_signal(saved, text, times):
    np.testing.assert_allclose(read_signal(saved(text), scan(times)), SIGNAL, atol=1e-5)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252", "mac-roman"])
def test_encodings_of_a_signal(saved, encoding):
    path = saved(lines("{t};{v}", "temps;déplacement"), "é.txt", encoding)
    np.testing.assert_array_equal(read_signal(path, scan()), SIGNAL)


@pytest.mark.parametrize("row", ["{v}", "{t},{v}", "{k},{v}"])
def test_a_signal_lines_up_when_frames_are_dropped(saved, row):
    kept = np.delete(SIGNAL, [0, 3])
    for text in (lines(row), lines(row, None, np.delete(TIMES, [0, 3]), kept)):
        np.testing.assert_allclose(read_signal(saved(text), scan(dropped=[0, 3])), kept)


def test_a_signal_on_its_own_clock(saved):
    clock = np.arange(-1, 9, 0.04)
    np.testing.assert_allclose(
        read_signal(saved(lines("{t},{v}", None, clock, 2 * clock)), scan()), 2 * TIMES, atol=1e-9
    )
    path = saved(lines("{ms},{v}", None, clock + 101, 2 * clock))
    np.testing.assert_allclose(read_signal(path, scan(), start=103), 2 * (TIMES + 2))
    with pytest.warns(UserWarning, match="taken to start together"):
        np.testing.assert_allclose(read_signal(path, scan()), 2 * (TIMES - 1), atol=1e-9)


def vxp(clock, beam, lost):
    head = "[Header]\nVersion=1.6\nData_layout=amplitude,phase,timestamp,validflag,ttlin,mark,ttlout\nPatient_ID=77\n"
    rows = (
        f"{99 if gone else t:.4f},1.5,{round(1000 * t)},{-int(gone)},{int(not on)},{'Z' * (k % 9 == 0)},0\n"
        for k, (t, on, gone) in enumerate(zip(clock, beam, lost, strict=True))
    )
    return head + "Scale_factor=10.0\n[Data]\n" + "".join(rows)


def test_varian_rpm(saved):
    clock = np.arange(500, 750) / 25
    beam = (clock >= 23) & (clock < 26.6)
    path = saved(vxp(clock, beam, abs(clock - 24) < 0.2), "trace.vxp")
    np.testing.assert_allclose(read_signal(path, scan()), 23 + TIMES)
    with pytest.raises(InputError, match="has no samples for 2"):
        read_signal(saved(vxp(clock, beam, abs(clock - 24.5) < 1.1)), scan())
    with pytest.raises(InputError, match="no times to match"):
        read_signal(path, scan(None))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (lines("{v}") + "1\n", "holds 9 values, but the scan has 8 frames"),
        (lines("{v}").replace("2.75", "NaN"), "line 3 has no number"),
        (lines("{v}").replace("0.25", "#N/A"), "line 1 has no number"),
        (lines("{t},{v}", "time,signal").replace("2.75", ""), "line 4 has no number in column 2"),
        (lines("{t},{v}", "time,signal").replace(".", ","), "line 2 has 4 columns"),
        (lines("{t},{v}", None, TIMES / 2), "covers 0.0 to 1.8 s"),
        (lines("{t},{v}").replace("1.0,2.75", "0.5,2.75"), "the time does not rise at line 3"),
        (lines("{t},{v},{v}"), "must have one column"),
        (lines("{v}").replace("2.75", '"2,750"'), "mixes decimal points and commas"),
        ("980\n1.020\n1.100\n990\n" * 2, "its values seem to have marks between the thousands"),
        (lines("{k},", "frame,signal"), "must have one column"),
        (lines("1"), "the signal is constant"),
        ("signal\n", "holds no rows"),
    ],
)
def test_bad_signals(saved, text, cause):
    with pytest.raises(InputError, match=f"table.csv: {cause}"):
        read_signal(saved(text), scan())


def test_times_alone_are_doubted(saved):
    with pytest.warns(UserWarning, match="like a column of times"):
        read_signal(saved(lines("{ms},")), scan())


def markups(system="LPS", scale=(1, 1, 1), status="defined", **more):
    points = [{"label": "é", "position": list(np.multiply(p, scale)), "positionStatus": status} for p in POINTS]
    return json.dumps({"markups": [{"type": "Fiducial", "coordinateSystem": system, "controlPoints": points, **more}]})


def fcsv(system, sign=1, more=""):
    head = f"# Markups fiducial file version = 5.6\n# CoordinateSystem = {system}\n"
    head += "# columns = id,x,y,z,ow,ox,oy,oz,vis,sel,lock,label,desc,associatedNodeID\n"
    return head + "".join(f'node_1,{sign * x},{sign * y},{z},0,0,0,1,1,1,0,"F, 1",,{more}\n' for x, y, z in POINTS)


@pytest.mark.parametrize(
    "text",
    [
        "x,y,z\n1.5,-2.25,30\n-4,5.125,6.5\n",
        "1.5 -2.25   30\n-4 5.125 6.5",
        "1,5 -2,25 30\n-4 5,125 6,5",
        "# x y z\n1.5 -2.25 30\n-4 5.125 6.5",
        "tumour,1.5,-2.25,30\nrib,-4,5.125,6.5",
        "Points, 2024\n\nName;Z (mm);Y (mm);X (mm)\na;30;−2,25;1,5\n;;;\nb;6,5;5,125;-4\n",
        "id,x_cm,y_cm,z_cm\n1,.15,-.225,3\n2,-.4,.5125,.65",
        "label,r,a,s,defined\nF-1,-1.5,2.25,30,1\nF-2,4,-5.125,6.5,1",
        markups(),
        markups("RAS", (-1e3, -1e3, 1e3), coordinateUnits="um"),
        fcsv("LPS", more=",2,0"),
        fcsv("RAS", -1),
        fcsv(0, -1),
    ],
)
def test_forms_of_points(saved, text):
    np.testing.assert_allclose(read_points(saved(text)), POINTS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("x,y,z\n1,2,3\n4,5\n", "line 3 has no number in column 3"),
        ("x,y,z\nNA,NA,NA\n4,5,6\n", "line 2 has no number"),
        ("x,y,z\n1,5,2,5,3,5\n", "line 2 has 6 columns"),
        ("name,x,y,z\na,1,2,3\nb,1,2,3\nTotal,2,4,6\n", "line 4 sums up"),
        ("1,2,3,4\n", "has 4 columns of numbers"),
        ("i,j,k\n1,2,3\n", "its header must name"),
        ("x (voxel),y (voxel),z (voxel)\n1,2,3\n", "its coordinates must be in mm"),
        (markups(status="undefined"), "point 0 has not been placed"),
        (markups()[:-3], "is cut short"),
        ('{"markups": [{}]}', "holds no control points"),
        (fcsv("LPS", more=",0,0"), "the point in line 4 has not been placed"),
        (fcsv(2), "needs the line"),
    ],
)
def test_bad_points(saved, text, cause):
    with pytest.raises(InputError, match=f"table.csv: {cause}"):
        read_points(saved(text))


def test_markups_on_a_result_in_rtk_axes(saved):
    with pytest.warns(UserWarning, match="placed on its own volumes"):
        np.testing.assert_allclose(read_points(saved(markups()), "rtk"), POINTS)


def test_the_columns_of_rigid_transforms_go_by_their_names(saved):
    motion = read_motion(saved("frame,tx (mm),ty,tz,rx,ry,rz (deg)\n" + "0,1,2,3,0,0,90\n" * len(TIMES)), scan())
    np.testing.assert_allclose(motion.from_reference([[10, 0, 0]], 0), [[1, 12, 3]], atol=1e-3)
    for header, cause in (("x,y,z,roll,pitch,yaw", "must name each"), ("tx,ty,tz,rx,ry,rz (rad)", "other units")):
        with pytest.raises(InputError, match=cause):
            read_motion(saved(f"{header}\n" + "1,2,3,0,0,1.5\n" * len(TIMES)), scan())
