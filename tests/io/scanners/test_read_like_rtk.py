"""Our readers against RTK's and ITK's, on the same files."""

import itk
import numpy as np
import pytest
from varian_export import frame_path, write_varian, write_xim
from xvi_export import UID, write_dbf, write_xvi

from rtk_dynamic import Geometry, Grid, InputError, read_scan
from rtk_dynamic.core.geometry import projection_matrices
from rtk_dynamic.io.images.files import read_image, write_image

RANDOM = np.random.default_rng(0)
VIEWS = 5
POINTS = np.c_[RANDOM.uniform(-80, 80, (9, 3)), np.ones(9)].T
TILTED = {
    "angles": [0, 47, 180, 271, -100],
    "projection_offset_x": RANDOM.uniform(-120, 120, VIEWS),
    "projection_offset_y": RANDOM.uniform(-20, 20, VIEWS),
    "out_of_plane_angle": RANDOM.uniform(-30, 30, VIEWS),
    "in_plane_angle": RANDOM.uniform(-30, 30, VIEWS),
    "source_offset_x": RANDOM.uniform(-50, 50, VIEWS),
    "source_offset_y": RANDOM.uniform(-50, 50, VIEWS),
}
GEOMETRIES = {
    "plain": {"sid": 1000, "sdd": 1536, "angles": TILTED["angles"]},
    "cone": {"sid": RANDOM.uniform(900, 1100, VIEWS), "sdd": RANDOM.uniform(1400, 1600, VIEWS), **TILTED},
    "parallel": {"sid": 1000, "sdd": 0, **TILTED},
    "no turn": {"sid": 600, "sdd": 650, "angles": np.zeros(VIEWS), "source_offset_x": TILTED["source_offset_x"]},
}


def rtk_geometry(parameters):
    geometry = itk.ThreeDCircularProjectionGeometry.New()
    for view in np.broadcast(*(parameters.get(name, 0) for name in ["sid", "sdd", *TILTED])):
        geometry.AddProjection(*map(float, view))
    return geometry


def write_geometry(path, geometry):
    writer = itk.ThreeDCircularProjectionGeometryXMLFileWriter.New()
    writer.SetFilename(str(path))
    writer.SetObject(geometry)
    writer.WriteFile()
    return path


def image(values, spacing=(1.5, 2.5, 1), origin=(-7, 11, 0), direction=None):
    result = itk.image_from_array(values)
    result.SetSpacing(spacing[: values.ndim])
    result.SetOrigin(origin[: values.ndim])
    if direction is not None:
        result.SetDirection(itk.matrix_from_array(np.array(direction, float)))
    return result


def assert_same_rays(geometry, theirs, stack, atol=1e-6):
    """Points fall on the same pixels, by RTK's matrices and ITK's indices, and the source is at the same place."""
    assert len(geometry) == len(theirs.GetGantryAngles())
    first = np.array(itk.region(stack).GetIndex())[:2]
    for view, matrix in enumerate(projection_matrices(geometry)):
        u, v, w = itk.array_from_matrix(theirs.GetMatrix(view)) @ POINTS
        indices = [
            stack.TransformPhysicalPointToContinuousIndex([a, b, 0.0]) for a, b in zip(u / w, v / w, strict=True)
        ]
        ours = matrix @ POINTS
        np.testing.assert_allclose((ours[:2] / ours[2]).T, [[i[0], i[1]] for i in indices] - first, atol=atol)
        if not geometry.parallel:
            np.testing.assert_allclose(geometry.source[view], list(theirs.GetSourcePosition(view))[:3], atol=100 * atol)


def rtk_reader(files, **settings):
    reader = itk.ProjectionsReader[itk.Image[itk.F, 3]].New(**settings)
    reader.SetFileNames([str(file) for file in files])
    reader.Update()
    return reader.GetOutput()


@pytest.fixture
def plain(tmp_path):
    return write_geometry(tmp_path / "geometry.xml", rtk_geometry(GEOMETRIES["plain"]))


@pytest.mark.parametrize("name", GEOMETRIES)
def test_circular_geometry(name):
    ours = Geometry.circular(**GEOMETRIES[name], shape=(4, 6), pixel_spacing=(1.5, 2.5), pixel_origin=(-7, 11))
    assert_same_rays(ours, rtk_geometry(GEOMETRIES[name]), image(np.zeros((VIEWS, 4, 6), "f4")))


@pytest.mark.parametrize("name", GEOMETRIES)
@pytest.mark.parametrize("direction", [np.eye(3), np.diag([1, -1, 1]), [[0.6, -0.8, 0], [0.8, 0.6, 0], [0, 0, 1]]])
def test_stack_with_geometry(tmp_path, name, direction):
    stack, theirs = image(RANDOM.random((VIEWS, 4, 6), "f4"), direction=direction), rtk_geometry(GEOMETRIES[name])
    itk.imwrite(stack, tmp_path / "stack.mha")
    scan = read_scan(tmp_path / "stack.mha", write_geometry(tmp_path / "geometry.xml", theirs))
    np.testing.assert_array_equal(scan.projections, itk.array_from_image(stack))
    assert_same_rays(scan.geometry, theirs, stack)
    assert (scan.frame_of_reference, scan.warnings) == ("rtk", ())


def test_cylindrical_detectors_are_refused(tmp_path):
    geometry = rtk_geometry(GEOMETRIES["plain"])
    geometry.SetRadiusCylindricalDetector(1536)
    write_image(tmp_path / "stack.mha", np.zeros((VIEWS, 4, 6)), Grid((6, 4, VIEWS), 1))
    with pytest.raises(InputError, match=r"geometry\.xml: describes a cylindrical"):
        read_scan(tmp_path / "stack.mha", write_geometry(tmp_path / "geometry.xml", geometry))


@pytest.mark.parametrize("listing", ["xml", "dbf", "geometry"])
def test_xvi(tmp_path, listing):
    angles, u, v = TILTED["angles"], TILTED["projection_offset_x"], TILTED["projection_offset_y"]
    folder = write_xvi(tmp_path / "scan", RANDOM.uniform(0, 6, (VIEWS, 24, 24)), angles, u_centre=u, v_centre=v)
    if listing == "dbf":
        (folder / "_Frames.xml").unlink()
        write_dbf(tmp_path / "IMAGE.DBF", [{"DBID": 4, "DICOM_UID": UID}])
        names = ("IMA_DBID", "PROJ_ANG", "U_CENTRE", "V_CENTRE")
        write_dbf(tmp_path / "FRAME.DBF", [dict(zip(names, row, strict=True)) for row in np.broadcast(4, angles, u, v)])
        reader = itk.ElektaSynergyGeometryReader.New(DicomUID=UID)
        reader.SetImageDbfFileName(str(tmp_path / "IMAGE.DBF"))
        reader.SetFrameDbfFileName(str(tmp_path / "FRAME.DBF"))
        reader.UpdateOutputData()
    else:
        reader = itk.ElektaXVI5GeometryXMLFileReader.New(Filename=str(folder / "_Frames.xml"))
        reader.GenerateOutputInformation()
    geometry = write_geometry(tmp_path / "geometry.xml", reader.GetGeometry()) if listing == "geometry" else None
    scan = read_scan(folder, geometry, frame_of_reference="rtk")
    stack = rtk_reader(sorted(folder.glob("*.his")), I0=60000)
    np.testing.assert_allclose(scan.projections, itk.array_from_image(stack), atol=1e-5)
    assert_same_rays(scan.geometry, reader.GetGeometry(), stack, atol=1e-5)


def test_truebeam(tmp_path):
    angles = [10, 47, 180, 271, 300]
    write_varian(tmp_path, RANDOM.uniform(0, 3, (VIEWS, 12, 16)), angles, pitch=20, lateral=-160, longitudinal=7)
    files = [str(frame_path(tmp_path, k)) for k in range(VIEWS)]
    reader = itk.VarianProBeamGeometryReader.New(XMLFileName=str(tmp_path / "Scan.xml"), ProjectionsFileNames=files)
    reader.UpdateOutputData()
    write_xim(frame_path(tmp_path, VIEWS), np.zeros((0, 0)), {})
    scan, stack = read_scan(tmp_path, i0=60000, frame_of_reference="rtk"), rtk_reader(files, I0=60000)
    np.testing.assert_allclose(scan.projections, itk.array_from_image(stack), atol=1e-5)
    assert_same_rays(scan.geometry, reader.GetGeometry(), stack, atol=1e-5)
    by_hand = write_geometry(tmp_path / "geometry.xml", reader.GetGeometry()), "Proj_0000[0-4]"
    options = {"i0": 60000, "scanner_axes": "varian", "frame_of_reference": "lps"}
    converted = read_scan(frame_path(tmp_path, 0).parent, by_hand[0], regexp=by_hand[1], **options)
    np.testing.assert_allclose(converted.projections, scan.projections, atol=1e-5)
    np.testing.assert_allclose(converted.geometry.first_pixel, read_scan(tmp_path).geometry.first_pixel, atol=1e-5)


def write_counts(folder):
    counts = RANDOM.integers(500, 40000, (VIEWS, 8, 12)).astype("u2")
    for k, frame in enumerate(counts):
        itk.imwrite(image(frame), folder / f"view {8 + k}.tif")
    return counts


def test_other_scanners(tmp_path, plain):
    counts = write_counts(tmp_path)
    options = {"regexp": r"view (\d+)\.tif", "nsort": True, "submatch": 1, "i0": 40000}
    scan = read_scan(tmp_path, plain, **options, newspacing=(1.5, 2.5), neworigin=(-7, 11), lowercrop=(2, 1))
    np.testing.assert_allclose(scan.projections, np.log(40000 / counts)[:, 1:, 2:], atol=1e-5)
    assert_same_rays(scan.geometry, rtk_geometry(GEOMETRIES["plain"]), image(counts, origin=(-4, 13.5, 0)))
    flipped = np.diag([-1, 1, 1])
    scan = read_scan(
        tmp_path, plain, **options, newspacing=2, neworigin=0, newdirection=flipped.ravel(), binning=(2, 2)
    )
    assert scan.projections.shape == (VIEWS, 4, 6)
    assert_same_rays(scan.geometry, rtk_geometry(GEOMETRIES["plain"]), image(counts, (4, 4, 1), (-1, 1, 0), flipped))


@pytest.mark.parametrize(
    ("options", "settings"),
    [
        ({"wpc": (0, 1.1, 0.1), "idark": 100}, {"WaterPrecorrectionCoefficients": [0, 1.1, 0.1], "IDark": 100}),
        ({"spr": 0.1, "airthres": 3e4, "nonneg": 20}, {"ScatterToPrimaryRatio": 0.1, "AirThreshold": 3e4}),
        ({"radius": (1, 1), "multiplier": 1}, {"MedianRadius": [1, 1, 0], "ConditionalMedianThresholdMultiplier": 1}),
        ({"uppercrop": 3}, {"UpperBoundaryCropSize": [3, 0, 0]}),
    ],
)
def test_rtk_preprocessing(tmp_path, plain, options, settings, request):
    threads = itk.MultiThreaderBase.GetGlobalDefaultNumberOfThreads()
    request.addfinalizer(lambda: itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(threads))
    write_counts(tmp_path)
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(8)
    scan = read_scan(tmp_path, plain, regexp="tif$", nsort=True, i0=40000, **options)
    assert itk.MultiThreaderBase.GetGlobalDefaultNumberOfThreads() == 8
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(1)  # RTK's own median is repeatable only so
    theirs = rtk_reader([tmp_path / f"view {8 + k}.tif" for k in range(VIEWS)], I0=40000, **settings)
    np.testing.assert_allclose(scan.projections, itk.array_from_image(theirs), atol=1e-6)


def test_counts_that_rtk_converts_have_a_beam_and_its_saturation(tmp_path, plain):
    counts = RANDOM.integers(500, 40000, (VIEWS, 8, 12)).astype("u2")
    counts[:, :, :5] = 65535
    itk.imwrite(image(counts, spacing=(8, 8, 1)), tmp_path / "stack.mha")
    options = {"i0": 150000, "lowercrop": 1}
    scan = read_scan(tmp_path / "stack.mha", plain, **options)
    assert scan.beam.saturation == pytest.approx(np.log(150000 / 65535), abs=1e-4)
    assert not scan.projections[:, :, :3].any()
    np.testing.assert_allclose(scan.projections[:, :, 4:], np.log(150000 / counts[:, :, 5:]), atol=1e-5)
    assert read_scan(tmp_path / "stack.mha", plain, lowercrop=1, nolineint=True).beam is None
    assert "--wpc has corrected" in read_scan(tmp_path / "stack.mha", plain, **options, wpc=(0, 1), kv=120).warnings[0]


def test_a_cut_file_among_others(tmp_path, plain):
    for k in range(VIEWS):
        itk.imwrite(image(RANDOM.random((40, 40), "f4")), tmp_path / f"{k}.mha")
    assert read_scan(tmp_path, plain, regexp="mha").projections.shape == (VIEWS, 40, 40)
    (tmp_path / "3.mha").write_bytes((tmp_path / "3.mha").read_bytes()[:-100])
    with pytest.raises(InputError, match=r"3\.mha: is cut short"):
        read_scan(tmp_path, plain, regexp="mha")


def test_warnings_about_other_scanners(tmp_path, plain):
    counts = write_counts(tmp_path)
    assert "default I0" in read_scan(tmp_path, plain, regexp="tif$", nsort=True).warnings[0]
    np.testing.assert_array_equal(
        read_scan(tmp_path, plain, regexp="tif$", nsort=True, nolineint=True).projections, counts
    )
    (tmp_path / "view 9.tif").write_bytes((tmp_path / "view 9.tif").read_bytes()[:100])
    for options, cause in [
        ({}, "--regexp"),
        ({"regexp": "("}, "not valid"),
        ({"regexp": "hnd"}, "no file's name matches"),
        ({"regexp": "tif"}, "--nsort"),
        ({"regexp": "view 1"}, "3 files match regexp, but the geometry has 5"),
        ({"regexp": "tif", "nsort": True, "binning": 0}, "binning cannot be 0"),
        ({"regexp": "tif", "nsort": True}, "view 9.tif: is "),
    ]:
        with pytest.raises(InputError, match=cause):
            read_scan(tmp_path, plain, **options)


@pytest.mark.parametrize("suffix", [".mha", ".mhd"])
@pytest.mark.parametrize("kind", ["f4", "f8", "i2", "u1", "vectors"])
def test_metaimage_both_ways(tmp_path, suffix, kind):
    values = RANDOM.random((3, 4, 5, 3), "f4") if kind == "vectors" else RANDOM.uniform(0, 99, (3, 4, 5)).astype(kind)
    grid = Grid((5, 4, 3), (0.1, 2, 3), (-1 / 3, 5, 6))
    write_image(tmp_path / f"ours é{suffix}", values, grid)
    theirs = itk.imread(tmp_path / f"ours é{suffix}")
    np.testing.assert_array_equal(itk.array_from_image(theirs), values, strict=True)
    assert Grid(list(itk.size(theirs)), list(itk.spacing(theirs)), list(itk.origin(theirs))) == grid
    for compression in (False, True):
        itk.imwrite(theirs, tmp_path / f"theirs{suffix}", compression=compression)
        again, same = read_image(tmp_path / f"theirs{suffix}")
        np.testing.assert_array_equal(again, values, strict=True)
        assert same == grid


def test_turned_volumes_stay_in_place(tmp_path):
    turned = image(RANDOM.random((3, 4, 5), "f4"), (1, 2, 3), (4, 5, 6), [[0, 0, -1], [1, 0, 0], [0, -1, 0]])
    itk.imwrite(turned, tmp_path / "turned.mha")
    values, grid = read_image(tmp_path / "turned.mha")
    theirs = [turned.GetPixel(turned.TransformPhysicalPointToIndex(p.tolist())) for p in grid.points().reshape(-1, 3)]
    np.testing.assert_array_equal(values.ravel(), theirs)


def test_other_formats(tmp_path):
    field, grid = RANDOM.random((3, 4, 5, 3), "f4"), Grid((5, 4, 3), (0.5, 2, 3), (-1, 5, 6))
    write_image(tmp_path / "field.nrrd", field, grid)
    theirs = itk.imread(tmp_path / "field.nrrd")
    np.testing.assert_array_equal(itk.array_from_image(theirs), field)
    assert (tuple(itk.origin(theirs)), tuple(itk.spacing(theirs))) == (grid.origin, grid.spacing)
    volume = RANDOM.integers(-1000, 1000, (3, 4, 5)).astype("i2")
    itk.imwrite(image(volume, grid.spacing, grid.origin), tmp_path / "volume.nii.gz")
    values, same = read_image(tmp_path / "volume.nii.gz")
    np.testing.assert_array_equal(values, volume, strict=True)
    assert same == grid
