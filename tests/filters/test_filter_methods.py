"""Each method through its filter, on a tiny scan with a known answer; and the back ends against each other."""

from functools import cache

import itk
import numpy as np
import pytest
from backends import BACKENDS
from itk_objects import (
    CHEST,
    CHEST_GRID,
    GRID,
    IMAGE,
    SHAKING,
    SHIFTS,
    TURN,
    blob_scan,
    blobs,
    breathing_chest,
    image,
    relative,
    rtk_geometry,
    stack,
    track_error,
)

import rtk_dynamic as dynamic
from rtk_dynamic import Grid

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def chest_run(kind, volume, **settings):
    process = kind.New(image(volume, CHEST_GRID), stack(breathing_chest()[1], CHEST), Quality="fast", **settings)
    process.SetGeometry(rtk_geometry(CHEST))
    process.Update()
    return process


@cache
def whole_pipeline(backend):
    """Without the slow step, whose many small volumes would take minutes on RTK's projectors."""
    settings = {"RelaxedModes": 1, "Align": False, "BulkShift": False}
    return chest_run(dynamic.DynamicReconstructionFilter, 0, Backend=backend, **settings)


@cache
def correlation(backend):
    return chest_run(
        dynamic.ProjectionDVCFilter, breathing_chest()[0].volume(0, CHEST_GRID), Backend=backend, RelaxedModes=1
    )


def track_distance(first, second):
    points = breathing_chest()[0].tracks()[0]
    return np.linalg.norm(first.track(points, 0) - second.track(points, 0), axis=2).mean()


def test_the_whole_pipeline_finds_the_breathing():
    process, thorax = whole_pipeline("fused"), breathing_chest()[0]
    found, without = track_error(process.GetMotion(), thorax)
    print(found, without)
    assert found < 0.6 * without
    result, truth = process.GetResult(), thorax.volume(0, CHEST_GRID)
    assert np.array_equal(result.volume, process.GetOutput())
    assert relative(result.frame(0), truth) < relative(result.static, truth)


def test_correlation_finds_the_motion_of_a_known_volume_and_gives_the_residual():
    process, (thorax, projections) = correlation("fused"), breathing_chest()
    found, without = track_error(process.GetMotion(), thorax)
    print(found, without)
    assert found < 0.5 * without
    modelled = dynamic.motion_forward_projection_filter(
        process.GetInput(1), process.GetInput(0), geometry=process.GetGeometry(), motion=process.GetMotion()
    )
    assert np.allclose(process.GetOutput(), projections - np.asarray(modelled), atol=1e-5)
    assert itk.spacing(process.GetOutput()) == itk.spacing(process.GetInput(1))


def test_the_chests_options_reach_the_pipeline():
    tube = np.pad(np.ones((7, 12, 12), "u1"), [(1, 1), (0, 0), (1, 1)])  # open along the axis, so that it can slide
    thorax, mask = breathing_chest()[0], itk.image_from_array(tube)
    mask.SetSpacing(25)
    mask.SetOrigin([-162.5, -137.5, -100])
    reference = image(thorax.volume(0, CHEST_GRID), CHEST_GRID)
    settings = {"Signal": thorax.breathing, "Mask": mask, "StillWall": True, "RelaxedModes": 0, "Density": False}
    process = chest_run(dynamic.DynamicReconstructionFilter, 0, Reference=reference, **settings)
    assert process.GetMotion().tissue == 0
    assert abs(np.corrcoef(process.GetMotion().amplitudes[:, 0], thorax.breathing)[0, 1]) > 0.999
    assert {"reference", "mask", "still_wall"} <= set(process.GetResult().metrics["settings"])


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_back_ends_give_the_same_volume_and_motion(backend):
    ours, fused = whole_pipeline(backend), whole_pipeline("fused")
    difference, distance = (
        relative(ours.GetOutput(), fused.GetOutput()),
        track_distance(ours.GetMotion(), fused.GetMotion()),
    )
    print(f"whole pipeline: volumes differ by {difference:.1%}, tracks by {distance:.2f} mm")
    assert 0 < difference < 0.05 and distance < 1


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_back_ends_find_the_same_motion_of_a_known_volume(backend):
    distance = track_distance(correlation(backend).GetMotion(), correlation("fused").GetMotion())
    print(f"P-DVC: tracks differ by {distance:.2f} mm")
    assert 0 < distance < 1


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("method", ["sart", "sirt", "lsqr", "fdk"])
def test_each_method_undoes_a_known_motion_alike_on_each_back_end(method, backend):
    settings = {"geometry": rtk_geometry(TURN), "motion": SHAKING, "method": method, "quality": "fast"}
    fused, ours = (
        dynamic.motion_compensated_reconstruction_filter(
            image(0, GRID), blob_scan(TURN, SHIFTS), backend=name, **settings
        )
        for name in ("fused", backend)
    )
    print(f"{method}: volumes differ by {relative(ours, fused):.1%}", relative(fused, blobs(GRID.points())))
    assert relative(fused, blobs(GRID.points())) < 0.2 and relative(ours, fused) < 0.05


@pytest.mark.parametrize("sdd", [450.0, 0.0])
def test_analytic_compensation_feeds_rtks_own_fdk(sdd):
    scan = TURN | {"angles": np.arange(72) * 5.0, "sdd": sdd, "shape": (40, 44), "pixel_spacing": 3.3 if sdd else 2.2}
    shifts = np.outer(np.sin(np.radians(2 * scan["angles"])), [5, -4, 3])
    projections, geometry = blob_scan(scan, shifts), rtk_geometry(scan)

    def error(projections, geometry):
        fdk = itk.FDKConeBeamReconstructionFilter[IMAGE].New(image(0, GRID), projections, Geometry=geometry)
        fdk.Update()
        return relative(fdk.GetOutput(), blobs(GRID.points()))

    virtual = dynamic.analytic_compensation_filter(
        projections, geometry=geometry, motion=lambda points, frame: points - shifts[frame]
    )
    print(error(*virtual), error(projections, geometry))
    assert error(*virtual) < 0.12 and error(projections, geometry) > 0.3


def miss_of_blobs(motion, shifts, frame, axes):
    """The error of the first blob's track along some axes, as a share of the track."""
    track = motion.track([np.add((8, -4, 5), shifts[frame])], frame)[:, 0, axes]
    expected = (shifts - shifts.mean(0))[:, axes]
    print(relative(track - track.mean(0), expected))
    return relative(track - track.mean(0), expected)


def test_the_rigid_filter_follows_a_nodding_object():
    shifts = np.outer(np.sin(np.arange(36) / 2), [0, 4, 0])
    inputs = image(0, GRID), blob_scan(TURN, shifts)
    _, motion = dynamic.rigid_motion_reconstruction_filter(*inputs, geometry=rtk_geometry(TURN), quality="fast")
    assert miss_of_blobs(motion, shifts, 0, [1]) < 0.3


def test_the_tomosynthesis_filter_follows_a_sliding_object():
    sweep = TURN | {"angles": np.linspace(-12, 12, 9), "shape": (72, 72), "pixel_spacing": 1.6}
    shifts = np.outer([2, -1, 1.5, -2, 0, 1, -2, 2, -1.5], [0, 1, 0])
    inputs = image(0, Grid((60, 60, 8), (1.1, 1.1, 6))), blob_scan(sweep, shifts)
    volume, motion = dynamic.dynamic_tomosynthesis_filter(*inputs, geometry=rtk_geometry(sweep), amplitude=4, layers=1)
    assert tuple(itk.size(volume)) == (60, 60, 8) and miss_of_blobs(motion, shifts, 4, [1]) < 0.3


def test_the_optical_flow_filter_follows_a_drifting_object():
    turns = TURN | {"angles": np.arange(96) * 7.5, "sdd": 0.0, "shape": (1, 48), "pixel_spacing": 1.7}
    shifts, grid = np.outer(np.linspace(-1, 1, 96), [3, 0, -2]), Grid((40, 1, 40), 1.7)
    inputs = image(0, grid), blob_scan(turns, shifts)
    volume, motion = dynamic.optical_flow_reconstruction_filter(*inputs, geometry=rtk_geometry(turns), at_frame=0)
    assert miss_of_blobs(motion, shifts, 0, [0, 2]) < 0.3
    assert relative(volume, blobs(grid.points() - shifts[0])) < 0.2
