"""The head is projected in closed form, and RTK itself reads the corrected geometry."""

import numpy as np
import pytest

from rtk_dynamic import Geometry, Grid, InputError, Motion, read_result, reconstruct, rms, write_scan
from rtk_dynamic import write_corrected_geometry as write_corrected
from rtk_dynamic.cli.main import main
from rtk_dynamic.phantoms.faults import with_faults
from rtk_dynamic.phantoms.head import head_scan, sudden_moves

VIEWS, GRID = 90, Grid((48, 48, 60), 4)
GEOMETRY = Geometry.circular(np.arange(VIEWS) * 4, sid=1000, sdd=1536, shape=(64, 64), pixel_spacing=6)
REST, JUMPS = np.tile(np.eye(3, 4), (VIEWS, 1, 1)), sudden_moves(VIEWS, 5)
INSIDE = np.linalg.norm(GRID.points() / [74, 70, 92], axis=-1) < 1


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("head")
    write_scan(head_scan(GEOMETRY, REST), folder / "still")
    write_scan(head_scan(GEOMETRY, JUMPS), folder / "moved")
    files = [str(folder / name) for name in ("moved/projections.mha", "moved/geometry.xml", "result")]
    assert not main(["reconstruct", files[0], "--geometry", files[1], "-o", files[2], "--preset=rigid", "--spacing=4"])
    return folder


def rtk_fdk(projections, geometry):
    import itk
    from itk import RTK as rtk

    kind = itk.Image[itk.F, 3]
    blank = rtk.ConstantImageSource[kind].New(Size=GRID.size, Spacing=GRID.spacing, Origin=GRID.origin)
    fdk = rtk.FDKConeBeamReconstructionFilter[kind].New(Geometry=rtk.read_geometry(str(geometry)))
    fdk.SetInput(0, blank.GetOutput())
    fdk.SetInput(1, itk.imread(projections, itk.F))
    fdk.Update()
    return itk.array_from_image(fdk.GetOutput())


def test_jumps_are_followed(folder):
    points = GRID.points()[INSIDE][::200]
    true = points @ JUMPS[:, :, :3].swapaxes(1, 2) + JUMPS[:, None, :, 3]
    assert rms(read_result(folder / "result").track(points, 0) - true) < 0.2 * rms(points - true)
    assert read_result(folder / "result").metrics["verdict"]["motion"] == "found"


def test_rtks_fdk_takes_the_motion_out_with_the_corrected_geometry(folder):
    still = rtk_fdk(folder / "still/projections.mha", folder / "still/geometry.xml")
    moved, corrected = (
        rtk_fdk(folder / "moved/projections.mha", folder / name / "geometry.xml") for name in ("moved", "result")
    )
    assert rms(corrected - still, INSIDE) < 0.3 * rms(moved - still, INSIDE)


def test_a_still_head_with_scatter_stays_still():
    scan = with_faults(head_scan(GEOMETRY, REST), "hardening", "scatter", "exposure_jitter")
    result = reconstruct(scan, preset="rigid", spacing=8, quality="fast")
    assert not len(result.motion.modes)
    assert result.metrics["warnings"][-1].startswith("No motion was found")


def test_a_deformation_has_no_corrected_geometry(tmp_path):
    control_grid = Grid(2, 200)
    swelling = Motion(control_grid, 0.05 * np.moveaxis(control_grid.points(), -1, 0)[None], np.ones((VIEWS, 1)))
    with pytest.raises(InputError, match="rigid"):
        write_corrected(tmp_path / "geometry.xml", head_scan(GEOMETRY, REST), swelling)
    assert not list(tmp_path.iterdir())
