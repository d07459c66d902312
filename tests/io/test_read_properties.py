"""Every parser gives back what was written, and meets damaged bytes with a result or one line of InputError."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from test_read_files import GEOMETRY
from test_read_tables import fcsv, lines, markups, scan, vxp
from xvi_export import UID, his_path, write_dbf, write_his, write_xvi

from rtk_dynamic import Grid, InputError, read_points, read_scan, read_signal
from rtk_dynamic.io.images.files import read_image, write_image
from rtk_dynamic.io.scanners.elekta.database import select_rows
from rtk_dynamic.io.scanners.elekta.frames import read_frames_xml
from rtk_dynamic.io.scanners.elekta.his import read_his
from rtk_dynamic.io.scanners.rtk.geometry import read_trajectory

quick = settings(max_examples=50, derandomize=True, database=None, deadline=None)
numbers = st.floats(-300, 300).map(lambda value: round(value, 4))
encodings = st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
line_ends = st.sampled_from(["\n", "\r\n", "\r"])
dialects = st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"])
insertions = st.binary(max_size=4) | st.sampled_from(
    [b"-", b",", b"\n", b'"', b"0", b"1e308", b"9" * 30, b"nan", b"[]"]
)
damage = st.lists(st.tuples(st.floats(0, 1), st.sampled_from([0, 1, 2, 9, 10**6]), insertions), min_size=1, max_size=3)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("properties")


def save_table(path, rows, dialect, end, encoding):
    text = end.join(dialect[0].join(str(cell).replace(".", dialect[1]) for cell in row) for row in rows)
    path.write_bytes(text.encode(encoding))
    return path


@quick
@given(st.lists(st.tuples(numbers, numbers, numbers), min_size=1, max_size=5), dialects, line_ends, encodings)
def test_points_come_back(folder, points, dialect, end, encoding):
    path = save_table(folder / "points.csv", ["xyz", *points], dialect, end, encoding)
    np.testing.assert_array_equal(read_points(path), points)


@quick
@given(st.lists(numbers, min_size=8, max_size=8, unique=True), st.booleans(), dialects, line_ends, encodings)
def test_signals_come_back(folder, values, header, dialect, end, encoding):
    rows = [("time", "signal")] * header + list(zip(scan().times, values, strict=True))
    np.testing.assert_allclose(
        read_signal(save_table(folder / "signal.csv", rows, dialect, end, encoding), scan()), values
    )


@quick
@given(st.lists(st.tuples(numbers, numbers, numbers), min_size=1, max_size=4))
def test_angles_and_offsets_come_back(folder, views):
    angles, u, v = np.transpose(views)
    write_xvi(folder / "xvi", np.zeros((len(views), 2, 2)), angles, u_centre=u, v_centre=v)
    assert [(f.angle, f.u_centre, f.v_centre) for f in read_frames_xml(folder / "xvi/_Frames.xml").frames] == views
    projections = "".join(f"<Projection><GantryAngle>{angle}</GantryAngle></Projection>" for angle in angles)
    (folder / "g.xml").write_text(GEOMETRY.split("<Projection>")[0] + projections + "</RTKThreeDCircularGeometry>")
    sources = read_trajectory(folder / "g.xml").panel.source
    np.testing.assert_allclose(sources[:, 2] + 1j * sources[:, 0], 1000 * np.exp(1j * np.radians(angles)), atol=1e-9)


@quick
@given(st.lists(st.tuples(st.sampled_from(["1", "11", "2"]), numbers), min_size=1), st.sets(st.integers(0, 5)))
def test_table_rows_come_back(folder, rows, deleted):
    write_dbf(folder / "t.dbf", [{"KEY": key, "VALUE": value} for key, value in rows], deleted)
    expected = [value for k, (key, value) in enumerate(rows) if key == "1" and k not in deleted]
    assert [float(row["VALUE"]) for row in select_rows(folder / "t.dbf", "KEY", "1", ["VALUE"])] == expected


@quick
@given(arrays("u2", array_shapes(min_dims=2, max_dims=2)), st.integers(0, 99))
def test_frames_come_back(folder, raw, extra):
    write_his(folder / "a.his", raw, extra)
    np.testing.assert_array_equal(read_his(folder / "a.his"), raw)


@quick
@given(arrays(st.sampled_from(["u1", "i2", "u4", "i8", "f4", "f8"]), array_shapes(min_dims=3, max_dims=3)), numbers)
def test_images_come_back(folder, values, origin):
    grid = Grid(values.shape[::-1], 0.1 + abs(origin), origin / 3)
    write_image(folder / "a.mha", values, grid)
    again, same = read_image(folder / "a.mha")
    np.testing.assert_array_equal(again, values, strict=True)
    assert same == grid


@pytest.fixture(scope="module")
def samples(folder):
    """Files, and how each is read."""
    integrals, clock = np.random.default_rng(0).random((3, 10, 10)), np.arange(0, 3.6, 0.25)
    new, old = (write_xvi(folder / name, integrals, [0, 1, 2]) for name in ("new", "old"))
    (old / "_Frames.xml").unlink()
    write_dbf(old / "IMAGE.DBF", [{"DBID": 1, "DICOM_UID": UID}])
    write_dbf(old / "FRAME.DBF", [{"IMA_DBID": 1, "PROJ_ANG": k, "U_CENTRE": 0, "V_CENTRE": 0} for k in range(3)])
    write_image(folder / "stack.mha", np.ones((2, 2, 2), "f4"), Grid(2, 1))
    texts = {"geometry.xml": GEOMETRY, "s.csv": lines("{t},{v}", "time,signal"), "s.vxp": vxp(clock, clock, clock < 0)}
    texts |= {"p.csv": "x,y,z\n1,2.5,3\n4,5,6\n", "p.fcsv": fcsv("LPS"), "p.mrk.json": markups()}
    for name, text in texts.items():
        (folder / name).write_text(text)

    def stack(_):
        return read_scan(folder / "stack.mha", folder / "geometry.xml").projections

    def xvi(path):
        return read_scan(old if path.parent == old else new).projections

    readers = dict.fromkeys((new / "_Frames.xml", his_path(new, 2), *new.rglob("*.XVI"), *old.glob("*.DBF")), xvi)
    readers |= {folder / name: stack for name in ("stack.mha", "geometry.xml")}
    readers |= dict.fromkeys(folder.glob("p.*"), read_points)
    return readers | {path: lambda path: read_signal(path, scan()) for path in folder.glob("s.*")}


@pytest.mark.parametrize(
    "name",
    "_Frames.xml .his .XVI IMAGE.DBF FRAME.DBF stack.mha geometry.xml s.csv s.vxp p.csv .fcsv .json".split(),  # noqa: SIM905
)
@quick
@given(damage)
def test_damaged_bytes(samples, name, edits):
    path = next(path for path in samples if path.name.endswith(name))
    data = original = path.read_bytes()
    for share, removed, inserted in edits:
        place = int(share * len(data))
        data = data[:place] + inserted + data[place + removed :]
    path.write_bytes(data)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            assert np.isfinite(samples[path](path)).all()
    except InputError as error:
        assert len(str(error).splitlines()) == 1 and path.parent.name.replace("Reconstruction", "") in str(error)
    finally:
        path.write_bytes(original)
