"""Section III of Desbat et al.: rebinned projections on a virtual trajectory."""

import re

import numpy as np
import pytest
from moving_pebbles import CONE, GEOMETRY, GRID, MAPS, OUTPUT, VIEWS, breathing, error, resting

from rtk_dynamic import (
    Geometry,
    InputError,
    Scan,
    compensate,
    motion_from_transforms,
    read_scan,
    reconstruct,
    write_scan,
)
from rtk_dynamic.cli.main import main
from rtk_dynamic.core.geometry import select
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.figures import pebbles, scan_of

BLOBS = [((0, 0, 0), 16), ((25, 10, -14), 9), ((-22, -12, 10), 10)]  # centre and standard deviation


def fdk(scan):
    return reconstruct(scan, motion=still(len(scan)), method="fdk", **OUTPUT).volume


@pytest.mark.parametrize(
    "orbit",
    [
        {},
        {"sdd": 0.0, "pixel_spacing": 3.3},
        {"angles": np.arange(VIEWS) * 3.0},
        {"shape": (34, 34), "projection_offset_x": 46.0},
    ],
    ids=["cone", "parallel", "short scan", "offset panel"],
)
def test_affine_motion_costs_fdk_less_than_15_percent(orbit):
    geometry = Geometry.circular(**CONE | orbit)
    scan = scan_of(pebbles(), geometry, MAPS, noise=0.005)
    virtual = compensate(scan, motion_from_transforms(MAPS))
    found, motionless = error(fdk(virtual)), error(fdk(scan_of(pebbles(), geometry, noise=0.005)))
    assert found < 1.15 * motionless and found < 0.6 * error(fdk(scan))
    assert virtual.facts["departure_mm"] < 0.01


def rays_of(geometry, view):
    rows, columns = np.indices(geometry.shape)[..., None]
    ends = geometry.first_pixel[view] + rows * geometry.row_step[view] + columns * geometry.column_step[view]
    return (ends - geometry.source[view]) / np.linalg.norm(ends - geometry.source[view], axis=2, keepdims=True)


def test_equation_16_for_a_deformation_that_is_not_affine():
    geometry, shift = select(GEOMETRY, slice(0, None, 6)), np.array([4, -3, 2])

    def deformation(points, frame):
        source = geometry.source[frame]
        lengths = np.linalg.norm(points - source, axis=-1, keepdims=True)
        directions = (points - source) / lengths
        across, up = directions @ geometry.column_step[frame, :, None] / 5, directions[..., 1:2]
        turned = (
            directions
            + 0.015 * np.sin(20 * across) * [0, 1, 0]
            + 0.003 * np.sin(18 * up + 9 * across) * geometry.column_step[frame]
        )
        scales = 1.04 + 0.04 * np.cos(15 * across + 10 * up)
        return 1.05 * source + shift + scales * lengths * turned / np.linalg.norm(turned, axis=-1, keepdims=True)

    def measured(view):
        points = geometry.source[view] + np.arange(380, 620, 6.0)[:, None, None, None] * rays_of(geometry, view)
        places = deformation(points, view)
        return 6 * sum(np.exp(-((places - centre) ** 2).sum(-1) / (2 * width**2)) for centre, width in BLOBS).sum(0)

    def straight(panel, view):
        misses = [np.cross(rays_of(panel, view), centre - panel.source[view]) for centre, _ in BLOBS]
        widths = [width for _, width in BLOBS]
        return sum(
            np.sqrt(2 * np.pi) * w * np.exp(-(m**2).sum(-1) / (2 * w**2)) for m, w in zip(misses, widths, strict=True)
        )

    cloud = np.random.default_rng(0).uniform(-40, 40, (200, 3))
    nearest_affine = np.linalg.lstsq(np.c_[cloud, np.ones(200)], deformation(cloud, 0))
    assert np.sqrt(nearest_affine[1].sum() / 200) > 3

    views = range(len(geometry))
    virtual = compensate(Scan(np.array([measured(view) for view in views]), geometry), deformation)
    expected = np.array([straight(virtual.geometry, view) for view in views])
    assert np.allclose(virtual.geometry.source, 1.05 * geometry.source + shift, atol=0.01)
    assert np.abs(virtual.projections - expected).max() < 0.01 * expected.max()


def test_without_motion_nothing_changes():
    virtual = compensate(resting(), still(VIEWS))
    assert np.allclose(virtual.projections, resting().projections, atol=1e-3)
    assert np.allclose(virtual.geometry.first_pixel, GEOMETRY.first_pixel, atol=1e-3)


def test_bent_rays_are_refused_with_their_departure():
    def bent(size):
        return lambda points, frame: points + size * (frame == 7) * np.sin(points[:, :1] / 15) * [0, 1, 0]

    with pytest.raises(InputError, match="in frame 7") as refusal:
        compensate(resting(), bent(4))
    stated = float(re.search(r"departs by ([\d.]+) mm", str(refusal.value))[1])
    assert 3 < stated < 7
    assert compensate(resting(), bent(2), tolerance=5).facts["departure_mm"] == pytest.approx(stated / 2, rel=0.02)


@pytest.mark.parametrize(
    ("motion", "tolerance", "cause"),
    [
        (lambda points, frame: points[:, :2], None, "deformed points"),
        (lambda points, frame: points * np.nan, None, "deformed points"),
        (lambda points, frame: points * [1, -1, 1], None, "mirrors"),
        (still(3), None, "3 frames"),
        (still(VIEWS), 0, "tolerance"),
    ],
)
def test_bad_deformations_are_refused(motion, tolerance, cause):
    with pytest.raises(InputError, match=cause):
        compensate(resting(), motion, tolerance=tolerance)


def test_the_command_writes_a_scan_that_rtks_own_fdk_reconstructs(tmp_path, monkeypatch, capsys):
    import itk

    monkeypatch.chdir(tmp_path)
    write_scan(breathing(), "scan")
    np.savetxt("transforms.txt", MAPS.reshape(VIEWS, 16))
    command = "compensate scan/projections.mha --geometry scan/geometry.xml -o virtual"
    assert main(command.split()) == 1 and "needs --motion" in capsys.readouterr().err
    assert main(f"{command} --motion transforms.txt".split()) == 0
    assert "departs from straight rays by 0.00" in capsys.readouterr().err

    def rtk_fdk(folder):
        blank = itk.image_from_array(np.zeros(GRID.shape, "f4"))
        blank.SetSpacing(GRID.spacing)
        blank.SetOrigin(GRID.origin)
        process = itk.FDKConeBeamReconstructionFilter[type(blank)].New(blank, itk.imread(f"{folder}/projections.mha"))
        process.SetGeometry(itk.RTK.read_geometry(f"{folder}/geometry.xml"))
        process.Update()
        return itk.array_from_image(process.GetOutput())

    write_scan(resting(), "resting")
    assert error(rtk_fdk("virtual")) < 1.15 * error(rtk_fdk("resting")) < 0.6 * error(rtk_fdk("scan"))
    assert error(fdk(read_scan("virtual/projections.mha", geometry="virtual/geometry.xml"))) < 0.15
