"""NRRD and NIfTI files are read as ITK reads them, and ITK reads ours."""

import gzip
import subprocess
import sys

import nibabel
import numpy as np
import pytest
import SimpleITK as sitk

from rtk_dynamic import Grid, InputError, read_image, write_image
from rtk_dynamic.io.images import itk_formats
from rtk_dynamic.io.images.files import read_oriented, read_series
from rtk_dynamic.io.images.sequences import Index, write_sequence

SUFFIXES = [".nrrd", ".nhdr", ".nii", ".nii.gz"]
GRID = Grid((4, 3, 2), (0.5, 2, 3), (-1.25, 5, 6))
TURNS = {"exchanged": [[0, 0, -1], [1, 0, 0], [0, 1, 0]], "mirrored": np.diag([1, -1, 1])}
TURNS["oblique"] = [[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]


@pytest.fixture(autouse=True)
def no_child(request, monkeypatch):
    if "through_itk" not in request.node.name:
        monkeypatch.setattr(itk_formats, "convert", lambda *_: pytest.fail("a child process was started"))


def numbers(shape, kind="f4"):
    return np.random.default_rng(0).uniform(0, 99, shape).astype(kind)


def assert_like_itk(path):
    ours, theirs = read_oriented(path), sitk.ReadImage(path)
    count = theirs.GetDimension()
    values = ours.values if count == 3 else ours.values[0]
    np.testing.assert_array_equal(values, sitk.GetArrayFromImage(theirs), strict=True)
    np.testing.assert_allclose(ours.spacing[:count], theirs.GetSpacing(), rtol=1e-6)
    np.testing.assert_allclose(ours.origin[:count], theirs.GetOrigin(), rtol=1e-6)
    np.testing.assert_allclose(ours.direction[:count, :count].ravel(), theirs.GetDirection(), atol=1e-6)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("turn", TURNS)
@pytest.mark.parametrize("kind", ["i1", "u2", "i4", "f4", "f8", "vectors"])
def test_what_itk_writes(tmp_path, suffix, turn, kind):
    vectors = kind == "vectors"
    image = sitk.GetImageFromArray(numbers((2, 3, 4, 3)) if vectors else numbers((2, 3, 4), kind), vectors)
    image.SetSpacing(GRID.spacing)
    image.SetOrigin(GRID.origin)
    image.SetDirection(np.ravel(TURNS[turn]).tolist())
    for compressed in (False, True):
        sitk.WriteImage(image, tmp_path / f"é 1{suffix}", compressed)
        assert_like_itk(tmp_path / f"é 1{suffix}")


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("components", [(), (3,)])
def test_slices_and_series_that_itk_writes(tmp_path, suffix, components):
    values, path = numbers((5, 2, 3, 4, *components)), tmp_path / f"a{suffix}"
    sitk.WriteImage(sitk.GetImageFromArray(values[0, 0], bool(components)), path)
    assert_like_itk(path)
    with pytest.raises(InputError, match="dimensions, not 4"):
        read_series(path)
    image = sitk.GetImageFromArray(values, bool(components))
    image.SetSpacing((*GRID.spacing, 1))
    image.SetOrigin((*GRID.origin, 0))
    sitk.WriteImage(image, path)
    again, grid = read_series(path)
    np.testing.assert_array_equal(again, values, strict=True)
    assert grid == GRID
    with pytest.raises(InputError, match="has 4 dimensions, not 2 or 3"):
        read_image(path)


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.parametrize("kind", ["u1", "i2", ">i2", "f4", "f8", "vectors"])
def test_itk_reads_what_we_write(tmp_path, suffix, kind):
    values = numbers((2, 3, 4, 3)) if kind == "vectors" else numbers((2, 3, 4), kind)
    write_image(tmp_path / f"é 1{suffix}", values, GRID)
    theirs = sitk.ReadImage(tmp_path / f"é 1{suffix}")
    np.testing.assert_array_equal(sitk.GetArrayFromImage(theirs), values)
    assert sitk.GetArrayFromImage(theirs).dtype == values.dtype.newbyteorder("=")
    assert Grid(theirs.GetSize(), theirs.GetSpacing(), theirs.GetOrigin()) == GRID
    assert theirs.GetDirection() == tuple(np.eye(3).ravel())
    assert_like_itk(tmp_path / f"é 1{suffix}")
    assert len(list(tmp_path.iterdir())) == (2 if suffix == ".nhdr" else 1)


@pytest.mark.parametrize("name", ["a.seq.nrrd", "a.mha"])
def test_sequences_of_fields(tmp_path, name):
    fields = numbers((5, 2, 3, 4, 3))
    write_sequence([tmp_path / name], iter(fields), GRID, Index("phase", "%", range(5)), vectors=True)
    np.testing.assert_array_equal(sitk.GetArrayFromImage(sitk.ReadImage(tmp_path / name)), fields)
    again, grid = read_series(tmp_path / name)
    np.testing.assert_array_equal(again, fields)
    assert grid == GRID


def affine(diagonal, origin, shear=0):
    matrix = np.diag([*diagonal, 1.0])
    matrix[:3, 3], matrix[0, 1] = origin, shear
    return matrix


QFORM, SFORM = affine((1, 2, -3), (1, 2, 3)), affine((-1, 2, 3), (10, 20, 30))


def nifti(folder, shape=(4, 3, 2), kind="<i2", codes=(1, 1), sform=SFORM, data=None, **fields):
    header = nibabel.Nifti1Header(endianness=kind[0])
    header.set_data_shape(shape)
    header.set_data_dtype(kind)
    header.set_qform(QFORM, codes[0])
    header.set_sform(sform, codes[1])
    for name, value in {"vox_offset": 352, **fields}.items():
        header[name] = value
    data = numbers(shape, kind).tobytes() if data is None else data
    (folder / "a.nii").write_bytes(header.binaryblock.ljust(int(header["vox_offset"]), b"\0") + data)
    return folder / "a.nii"


FIELD = {"shape": (4, 3, 2, 1, 3), "kind": "<f4"}


@pytest.mark.parametrize(
    "header",
    [
        *({"codes": (qform, sform)} for qform in (0, 1, 2) for sform in (0, 1, 2, 4)),
        {"sform": affine((2, 4, 6), (10, 20, 30))},
        {"sform": affine((1, 2, 3), (10, 20, 30), shear=0.5)},
        *({"pixdim": [0, -1, 2, 0, 1, 1, 1, 1], "codes": codes} for codes in [(0, 0), (1, 0), (0, 1)]),
        *({"xyzt_units": unit} for unit in (1, 3, 8 + 2, 16 + 1)),
        *({"scl_slope": 0.3, "scl_inter": -1024.1, "kind": kind} for kind in ("<i2", ">u2", "<f4", ">f8")),
        {"scl_slope": 0, "scl_inter": 1},
        {"scl_slope": np.nan, "scl_inter": np.nan},
        {"kind": ">f4", "vox_offset": 400},
        {"shape": (4, 3, 2, 1)},
        {"shape": (4, 3)},
        *(FIELD | {"intent_code": code} for code in (1006, 1007)),
    ],
)
def test_nifti_headers(tmp_path, header):
    assert_like_itk(nifti(tmp_path, **header))


def test_nifti_values_that_are_not_finite(tmp_path):
    with pytest.warns(UserWarning, match="read as 0"):
        assert_like_itk(nifti(tmp_path, (2, 2, 1), "<f4", data=np.array([1, np.nan, np.inf, 4], "<f4").tobytes()))


def test_nifti_colours(tmp_path):
    assert_like_itk(nifti(tmp_path, data=bytes(range(72)), datatype=128, bitpix=24))


def test_scaled_nifti_vectors(tmp_path):
    """ITK 5.4 gives noise for these."""
    path = nifti(tmp_path, (1, 1, 1, 1, 3), data=np.array([2, 4, 6], "<i2").tobytes(), intent_code=1006, scl_slope=0.5)
    assert read_oriented(path).values.ravel().tolist() == [-1, -2, 3]


def nrrd(folder, *lines, sizes=(4, 3, 2), data=None, encoding="raw", endian="little", end="\n"):
    fields = ["NRRD0005", "# a comment", "type: float", f"dimension: {len(sizes)}", f"encoding: {encoding}"]
    fields += [f"sizes: {' '.join(map(str, sizes))}", f"endian: {endian}", *lines, "", ""]
    data = numbers(sizes, "<f4" if endian == "little" else ">f4").tobytes() if data is None else data
    (folder / "a.nrrd").write_bytes(end.join(fields).encode() + data)
    return folder / "a.nrrd"


STEPS, ORIGIN = "(0,1,0) (-2,0,0) (0,0,3)", "space origin: (1,2,3)"
VECTORS = (f"space directions: none {STEPS}", "kinds: vector domain domain domain", ORIGIN)


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        *(([f"space: {space}", f"space directions: {STEPS}", ORIGIN], {}) for space in ("RAS", "LPS", "scanner-xyz")),
        (["space: left-anterior-superior", f"space directions: {STEPS}", ORIGIN], {"endian": "big"}),
        (["space: right-anterior-superior", f"space directions: {STEPS}", "space:=LPS"], {"end": "\r\n"}),
        (["space: LPS", f"space directions: {STEPS} none", "kinds: space space space list"], {"sizes": (4, 3, 2, 5)}),
        (["space: RAS", *VECTORS, "measurement frame: (-1,0,0) (0,-1,0) (0,0,1)"], {"sizes": (3, 4, 3, 2)}),
        (["spacings: 1 -2 nan"], {}),
        ([], {"data": numbers(30).tobytes()}),
        *(([f"byte skip: {skip}"], {"data": numbers(30).tobytes()}) for skip in (8, -1)),
    ],
)
@pytest.mark.filterwarnings("error")
def test_nrrd_headers(tmp_path, lines, options):
    assert_like_itk(nrrd(tmp_path, *lines, **options))


@pytest.mark.parametrize("frame", [["space: RAS"], ["space: LPS", "measurement frame: (0,1,0) (-1,0,0) (0,0,1)"]])
def test_nrrd_vectors_are_not_turned(tmp_path, frame):
    with pytest.warns(UserWarning, match="not turned"):
        assert_like_itk(nrrd(tmp_path, *frame, *VECTORS, sizes=(3, 4, 3, 2)))


def test_rare_forms_and_tiff_go_through_itk(tmp_path):
    """Each conversion starts a process, so there are few."""
    assert_like_itk(nrrd(tmp_path, "space: RAS", f"space directions: {STEPS}", "SpaceOrigin: (1,2,3)"))
    sitk.WriteImage(sitk.GetImageFromArray(numbers((2, 3, 4), "u2")), tmp_path / "a.tif")
    assert_like_itk(tmp_path / "a.tif")


def packed(path, cut=0):
    data = gzip.compress(path.read_bytes())
    path.write_bytes(data[: len(data) - cut])
    return path


BAD = {
    "is cut short: it holds 95": lambda f: nrrd(f, data=bytes(95)),
    "is cut short: its compressed": lambda f: nrrd(f, data=gzip.compress(bytes(96))[:-5], encoding="gzip"),
    "holds more data": lambda f: nrrd(f, data=gzip.compress(bytes(10**6)), encoding="gzip"),
    "a size of 99999 x 3 x 2 is beyond": lambda f: nrrd(f, sizes=(99999, 3, 2), data=b""),
    "16000 x 16000 x 90000 values need": lambda f: nrrd(f, sizes=(16000, 16000, 90000), data=b""),
    "its axes do not match": lambda f: nrrd(f, "space: LPS", VECTORS[0], sizes=(3, 4, 3, 2)),
    "has a spacing of zero": lambda f: nrrd(f, "space: LPS", "space directions: (1,0,0) (0,0,0) (0,0,1)"),
    "is not a NRRD file": lambda f: nifti(f).rename(f / "a.nrrd"),
    "is cut short or is not a NIfTI": lambda f: nrrd(f).rename(f / "a.nii"),
    "is cut short or damaged": lambda f: nifti(f, data=bytes(47)),
    "is cut short or d": lambda f: packed(nifti(f), cut=5),
    "a size of 30000 x 3 x 2 is beyond": lambda f: nifti(f, (30000, 3, 2), data=b""),
    "16000 x 16000 x 30000 values need": lambda f: packed(nifti(f, (16000, 16000, 30000), data=b"")),
    "its axes are not at right angles": lambda f: nifti(f, codes=(0, 1), sform=affine((1, 2, 3), 0, shear=0.5)),
}


@pytest.mark.parametrize("cause", BAD)
def test_bad_files(tmp_path, cause):
    path = BAD[cause](tmp_path)
    with pytest.raises(InputError, match=f"{path.name}: {cause}"):
        read_series(path) if "do not match" in cause else read_image(path)


def test_no_itk_is_loaded(tmp_path):
    code = "import sys, numpy, rtk_dynamic as r\nfor name in 'a.nrrd', 'a.nii':\n"
    code += (
        " r.write_image(sys.argv[1] + name, numpy.ones((2, 2, 2)), r.Grid(2, 1)); r.read_image(sys.argv[1] + name)\n"
    )
    code += "print('itk' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code, f"{tmp_path}/"], text=True).strip() == "False"
