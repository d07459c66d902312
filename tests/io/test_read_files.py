"""Stacks and images that are wrong, and outputs that must appear whole."""

import errno
import subprocess
import sys
import zlib

import numpy as np
import pytest
from xvi_export import write_xvi

from rtk_dynamic import Grid, InputError, read_scan
from rtk_dynamic.io.atomic import whole_file, whole_folder
from rtk_dynamic.io.images.files import read_image, write_image

VALUES, GRID = np.arange(24, dtype="f4").reshape(2, 3, 4) / 10, Grid((4, 3, 2), 1)
GEOMETRY = """<?xml version="1.0"?>
<!DOCTYPE RTKGEOMETRY>
<RTKThreeDCircularGeometry version="3">
<SourceToIsocenterDistance>1000</SourceToIsocenterDistance><SourceToDetectorDistance>1500</SourceToDetectorDistance>
<Projection><GantryAngle>0</GantryAngle></Projection>
<Projection><GantryAngle>90</GantryAngle><Matrix>0 0 1500 0 0 -1500 0 0 1 0 0 -1000</Matrix></Projection>
</RTKThreeDCircularGeometry>"""


def stack(folder, values=VALUES, geometry=GEOMETRY):
    write_image(folder / "stack.mha", values, Grid(values.shape[::-1], 1))
    (folder / "geometry.xml").write_text(geometry)
    return folder / "stack.mha", folder / "geometry.xml"


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<GantryAngle>0</GantryAngle>", "", "projection 0 has no GantryAngle"),
        ("<GantryAngle>90</GantryAngle>", "", "in projection 1 the matrix disagrees"),
        (">90<", ">nan<", "in projection 1, <gantryangle> is not"),
        (">1500<", ">1400<", "in projection 1 the matrix disagrees"),
        ('"3"', '"1"', "is not of version"),
        ("RTKThreeDCircularGeometry", "Other", "is not an RTK geometry"),
        ("</RTKThreeDCircularGeometry>", "", "is cut short"),
        ("RTKGEOMETRY", 'a [<!ENTITY b "c">]', "declares XML entities"),
    ],
)
def test_bad_geometry(tmp_path, old, new, cause):
    with pytest.raises(InputError, match=f"geometry.xml: {cause}"):
        read_scan(*stack(tmp_path, geometry=GEOMETRY.replace(old, new)))


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        (VALUES[:1], "holds 1 projections, but .*geometry.xml has 2"),
        (np.where(VALUES > 2, np.nan, VALUES), r"projections must be finite.*\(1, 2, 1\)"),
        (VALUES.astype("u2"), "holds whole numbers"),
    ],
)
def test_bad_stack(tmp_path, values, cause):
    with pytest.raises(InputError, match=f"stack.mha: {cause}"):
        read_scan(*stack(tmp_path, values))


@pytest.mark.parametrize("kind", ["u2", "f4"])
def test_a_stack_of_counts(tmp_path, kind):
    files = stack(tmp_path, np.rint(50000 * np.exp(-VALUES)).astype(kind))
    np.testing.assert_allclose(read_scan(*files, i0=50000).projections, VALUES, atol=2e-4)
    assert "give --i0" in read_scan(*files, nolineint=True).warnings[0]


def test_a_stack_in_the_patients_axes(tmp_path):
    """In IEC 61217 the source is above the patient at 0°, and at the left of one head first supine at 90°."""
    scan = read_scan(*stack(tmp_path), frame_of_reference="lps")
    np.testing.assert_allclose(scan.geometry.source, [[0, -1000, 0], [1000, 0, 0]], atol=1e-9)
    np.testing.assert_allclose(scan.geometry.row_step[0], [0, 0, 1])
    assert "IEC 61217" in scan.warnings[0]


def metaimage(path, data, **fields):
    header = {"NDims": 3, "DimSize": "4 3 2", "ElementType": "MET_FLOAT", **fields, "ElementDataFile": "LOCAL"}
    path.write_bytes("".join(f"{key} = {value}\r\n" for key, value in header.items()).encode() + data)
    return path


def test_big_endian_metaimage(tmp_path):
    path = metaimage(tmp_path / "a.MHA", VALUES.astype(">f4").tobytes(), ElementByteOrderMSB=True, Position="1 2 3")
    values, grid = read_image(path)
    np.testing.assert_array_equal(values, VALUES, strict=True)
    assert grid == Grid((4, 3, 2), 1, (1, 2, 3))


@pytest.mark.parametrize(
    ("data", "fields", "cause"),
    [
        (bytes(95), {}, "is cut short"),
        (bytes(192), {}, "holds 192 bytes"),
        (zlib.compress(bytes(96))[:-5], {"CompressedData": True}, "is cut short"),
        (zlib.compress(bytes(9600)), {"CompressedData": True}, "holds more data"),
        (bytes(96), {"CompressedData": True}, "its compressed data are damaged"),
        (b"", {"DimSize": "99999 3 2"}, "a size of 99999 x 3 x 2 is beyond the limit"),
        (b"", {"DimSize": "16000 16000 90000"}, ".* GiB of memory"),
        (bytes(96), {"ElementSpacing": "1 nan 1"}, "ElementSpacing must be 3 numbers"),
        (bytes(96), {"TransformMatrix": ".6 .8 0 -.8 .6 0 0 0 1"}, "its axes are oblique"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_metaimage(tmp_path, data, fields, cause):
    with pytest.raises(InputError, match=f"a.mha: {cause}"):
        read_image(metaimage(tmp_path / "a.mha", data, **fields))


def test_missing_files_are_named(tmp_path):
    write_image(tmp_path / "a.mhd", VALUES, GRID)
    (tmp_path / "a.raw").unlink()
    for name, named in [("a.mhd", "a.raw"), ("b.nrrd", "b.nrrd")]:
        with pytest.raises(InputError, match=f"{named}: no such file"):
            read_image(tmp_path / name)
    with pytest.raises(InputError, match=r"a\.png: its suffix"):
        write_image(tmp_path / "a.png", VALUES, GRID)


def test_reading_loads_no_itk(tmp_path):
    paths = [*stack(tmp_path), write_xvi(tmp_path / "xvi", np.ones((2, 16, 16)), [0, 1])]
    code = "import sys, rtk_dynamic as r; r.read_scan(*sys.argv[1:3]); r.read_scan(sys.argv[3]); "
    code += "print('itk' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, *paths], text=True).strip() == "False"


@pytest.mark.parametrize("whole", [whole_file, whole_folder])
def test_outputs_appear_whole_or_not_at_all(tmp_path, whole):
    def inside(path):
        return path / "file" if whole is whole_folder else path

    def write(path, text, overwrite, failure=None):
        with whole(path, overwrite) as draft:
            inside(draft).write_text(text)
            if failure:
                raise failure

    target = tmp_path / "out"
    write(target, "first", False)
    with pytest.raises(InputError, match="out: exists already"):
        write(target, "second", False)
    with pytest.raises(InputError, match="out: cannot be written: no space left"):
        write(target, "second", True, OSError(errno.ENOSPC, "No space left on device"))
    with pytest.raises(KeyboardInterrupt):
        write(target, "second", True, KeyboardInterrupt())
    with pytest.raises(InputError, match="does not exist"):
        write(tmp_path / "absent" / "out", "second", True)
    assert inside(target).read_text() == "first"
    write(target, "third", True)
    assert inside(target).read_text() == "third" and list(tmp_path.iterdir()) == [target]
