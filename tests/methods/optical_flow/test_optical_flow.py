"""The preset optical-flow from end to end, on closed-form scans whose motion is known."""

import json
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from scipy import ndimage
from scipy.linalg import expm

from rtk_dynamic import Geometry, Grid, InputError, Scan, read_result, reconstruct, write_scan
from rtk_dynamic.cli.main import main
from rtk_dynamic.io.images.files import read_image
from rtk_dynamic.phantoms.ellipsoids import voxelise
from rtk_dynamic.phantoms.figures import emblem, moved, pebbles, scan_of
from rtk_dynamic.reconstruction.metrics import rms

FIGURE = replace(emblem(), values=0.02 * emblem().values)
SLICE = Grid((64, 1, 64), 4)
EDGES = SLICE.points()[ndimage.gaussian_gradient_magnitude(voxelise(FIGURE, SLICE, 2), 1) > 0.003][::7]
VIEWS, SCANS = 60, 5
FRAMES, MIDDLE = VIEWS * SCANS, VIEWS * SCANS // 2
CLOCK = (np.arange(FRAMES) - MIDDLE) / VIEWS
HALF_TURNS = Geometry.circular(np.arange(FRAMES) * 180 / VIEWS, sid=1000, sdd=0, shape=(1, 80), pixel_spacing=4)
FAN = {"sid": 600, "sdd": 900, "shape": (1, 84), "pixel_spacing": 6}
# Velocities in mm a scan, as matrices that act on (x, y, z, 1).
SHIFT = np.array([[0, 0, 0, 3.0], [0, 0, 0, 0], [0, 0, 0, -2], [0, 0, 0, 0]])
SPIN = np.array([[0, 0, 0.07, 0], [0, 0, 0, 0], [-0.07, 0, 0, 0], [0, 0, 0, 0]])
STRAIN = np.abs(SPIN) * 0.6


def flowing(velocity, clock=CLOCK):
    return expm(clock[:, None, None] * velocity)


def flow(scan, grid=SLICE, **options):
    return reconstruct(scan, preset="optical-flow", size=grid.size, spacing=grid.spacing, **options)


def misses(result, maps, points=EDGES):
    """The RMS error of tracks over the whole acquisition, and that of standing still, in mm."""
    true = (maps[:, :3, :3] @ points.T + maps[:, :3, 3:]).swapaxes(1, 2)
    middle = len(maps) // 2
    found = result.track(true[middle], middle)
    return rms(np.linalg.norm(found - true, axis=2)), rms(np.linalg.norm(true - true[middle], axis=2))


def error(volume, matrix, solid=FIGURE, grid=SLICE):
    """Relative, and smoothed so that it shows misplaced matter and not the steps of sharp edges."""
    truth = voxelise(moved(solid, matrix), grid, 4)
    return rms(ndimage.gaussian_filter(volume - truth, 1)) / rms(truth)


@cache
def spinning():
    return scan_of(FIGURE, HALF_TURNS, flowing(SPIN), noise=0.02)


@pytest.mark.parametrize("velocity", [SHIFT, SPIN, STRAIN], ids=["shift", "rotation", "strain"])
def test_tracks_and_frames_follow_the_flow_through_all_scans(velocity):
    maps = flowing(velocity)
    result = flow(scan_of(FIGURE, HALF_TURNS, maps, noise=0.02))
    found, without = misses(result, maps)
    assert found < 0.06 * without and not result.metrics["warnings"]
    assert not result.metrics["refinement"]["kept"]
    for frame in (0, FRAMES - 1):
        assert error(result.frame(frame), maps[frame]) < 0.25 * error(result.static, maps[frame])


@pytest.mark.parametrize(
    "angles",
    [np.arange(FRAMES) * 6.0, np.arange(FRAMES) % VIEWS * 3.6, 3.6 * np.abs((np.arange(FRAMES) + 60.5) % 120 - 60)],
    ids=["full turns", "repeated short scans", "to and fro"],
)
def test_fan_beams(angles):
    maps = flowing(SPIN + SHIFT)
    found, without = misses(flow(scan_of(FIGURE, Geometry.circular(angles, **FAN), maps, noise=0.02)), maps)
    assert found < 0.08 * without


@pytest.mark.parametrize("offset", [0, 50])
def test_a_cone_beam_gives_all_three_components(offset):
    panel = {"sid": 500, "sdd": 750, "shape": (30, 44 - offset // 4), "pixel_spacing": 5.5}
    geometry = Geometry.circular(np.arange(4 * 48) * 7.5, projection_offset_x=0.7 * offset, **panel)
    velocity = np.array([[0, 0, 0.04, 1], [0, 0.03, 0, 2.5], [-0.04, 0, 0, -1], [0, 0, 0, 0]])
    maps, grid = flowing(velocity, np.arange(-96, 96) / 48), Grid((36, 24, 32), 4)
    result = flow(scan_of(pebbles(), geometry, maps, noise=0.01), grid)
    found, without = misses(result, maps, pebbles().centres)
    assert found < 0.15 * without
    assert error(result.frame(0), maps[0], pebbles(), grid) < 0.3 * error(result.static, maps[0], pebbles(), grid)


@pytest.mark.parametrize("method", [None, "sirt", "lsqr"])
def test_sharp_edges_come_out_better_than_without_correction(method):
    maps = flowing(0.4 * SHIFT)  # a third of a voxel a scan, so that ringing could outweigh the gain
    result, truth = flow(scan_of(FIGURE, HALF_TURNS, maps), method=method), voxelise(FIGURE, SLICE, 4)
    assert rms(result.volume - truth) < 0.95 * rms(result.static - truth)


def test_all_scans_together_have_less_noise_than_one():
    clean, noisy = (scan_of(FIGURE, HALF_TURNS, noise=noise) for noise in (0, 0.1))
    one, five = (rms(flow(noisy, window=n).volume - flow(clean, window=n).volume) for n in (1, SCANS))
    assert five < 0.6 * one  # 1 / √5 is 0.45


def test_a_vortex_gets_a_smaller_weight_than_a_rigid_turn():
    def swirled(points, time):
        x, y, z = np.moveaxis(points, -1, 0)
        turned = (x + 1j * z) * np.exp(0.12j * time * np.exp(-(x**2 + z**2) / 60**2))
        return np.stack([turned.real, y, turned.imag], -1)

    def texture(points):
        x, _, z = np.moveaxis(points, -1, 0)
        return 0.01 * (2 + np.sin(x / 6) * np.cos(z / 7 + x / 30)) * np.clip((100 - np.hypot(x, z)) / 8, 0, 1)

    across, along = 4 * (np.arange(80)[:, None, None] - 39.5), np.arange(-102, 103, 3.0)[:, None]
    views = zip(HALF_TURNS.column_step / 4, HALF_TURNS.source, CLOCK, strict=True)
    lines = np.array([3 * texture(swirled(across * u + along * w, -time)).sum(1) for u, w, time in views])
    result = flow(Scan(lines[:, None], HALF_TURNS), method="fdk")
    points = 0.8 * EDGES
    true = np.array([swirled(points, time) for time in CLOCK])
    assert rms(result.track(points, MIDDLE) - true) < 0.15 * rms(true - points)
    rigid = flow(spinning(), refine=0, method="fdk")
    weights = [each.metrics["optical_flow"]["levels"][-1]["weight"] for each in (result, rigid)]
    assert weights[0] < 0.1 * weights[1]


def test_a_flow_that_does_not_converge_is_warned_of():
    result = flow(spinning(), flow_weight=1e-7, depth=0, refine=0, method="fdk")
    assert not result.metrics["optical_flow"]["levels"][-1]["converged"]
    assert [text for text in result.metrics["warnings"] if "did not converge" in text]


def test_coarse_to_fine_finds_a_motion_that_is_too_large_for_one_level():
    maps = flowing(5 * SHIFT)
    scan = scan_of(moved(FIGURE, 0.7 * np.eye(3, 4)), HALF_TURNS, maps)
    shallow, deep = (misses(flow(scan, depth=d, refine=0, method="fdk"), maps, 0.7 * EDGES)[0] for d in (0, 2))
    assert deep < 1 and deep < 0.5 * shallow


def test_pdvc_improves_a_flow_that_speeds_up():
    maps = flowing(SPIN + SHIFT, CLOCK + 0.08 * CLOCK**2)
    scan = scan_of(FIGURE, HALF_TURNS, maps, noise=0.02)
    steady, refined = flow(scan, refine=0), flow(scan)
    assert misses(refined, maps)[0] < 0.65 * misses(steady, maps)[0]
    assert refined.metrics["refinement"]["kept"] and "refinement" not in steady.metrics


def test_a_pause_between_scans_is_taken_from_the_times():
    seconds = np.arange(FRAMES) / VIEWS + np.repeat([0, 0, 1, 1, 1.5], VIEWS)
    maps = flowing(SHIFT, seconds - seconds[MIDDLE])
    found, without = misses(flow(replace(scan_of(FIGURE, HALF_TURNS, maps), times=seconds), refine=0), maps)
    assert found < 0.05 * without


@pytest.mark.parametrize("noise", [0, 0.1])
@pytest.mark.parametrize("drift", [0, 0.03])
def test_no_motion_is_invented_from_noise_or_a_drifting_exposure(noise, drift):
    scan = scan_of(FIGURE, HALF_TURNS, noise=noise)
    result = flow(replace(scan, projections=scan.projections * (1 + drift * CLOCK[:, None, None])))
    assert not len(result.motion.modes)
    assert error(result.volume, np.eye(4)) < 0.06  # a shift by a third of a voxel gives 0.09
    assert "No motion was found" in result.metrics["warnings"][0]


def test_a_motion_that_is_no_steady_flow_is_not_passed_off_as_one():
    maps = flowing(SHIFT, 2 * np.sin(2.3 * CLOCK + 1))
    result = flow(scan_of(FIGURE, HALF_TURNS, maps, noise=0.02))
    assert [text for text in result.metrics["warnings"] if "steady flow explains only" in text]


@pytest.mark.parametrize("refine", [0, None])
def test_one_scan_is_reconstructed_at_a_chosen_frame(refine):
    maps, result = flowing(SPIN), flow(spinning(), at_frame=30, window=1, refine=refine)
    assert np.abs(result.motion.to_reference(EDGES, 30) - EDGES).max() < 0.4
    assert error(result.volume, maps[30]) < 0.2 * error(result.volume, maps[MIDDLE])
    # Without motion, only the first scan's own blur is left.
    assert error(result.volume, maps[30]) < error(result.static, maps[30]) < 0.4 * error(result.static, maps[MIDDLE])


def test_a_resumed_run_ends_alike():
    saved = []
    whole = flow(spinning(), depth=2, on_checkpoint=saved.append)
    resumed = flow(spinning(), depth=2, resume=saved[0])
    assert resumed.metrics["optical_flow"] == whole.metrics["optical_flow"]
    assert np.allclose(resumed.volume, whole.volume, atol=2e-5)


def test_the_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scan(spinning(), "scan")
    flags = "--preset optical-flow --size 64,1,64 --spacing 4 --depth 2 --flow-weight 1 --refine 0 --iterations 4"
    assert main(f"reconstruct scan/projections.mha --geometry scan/geometry.xml -o result {flags}".split()) == 0
    levels = json.loads((tmp_path / "result/metrics.json").read_text())["optical_flow"]["levels"]
    assert [(level["spacing_mm"], level["weight"]) for level in levels] == [(16, 1), (8, 1), (4, 1)]
    (tmp_path / "points.csv").write_text("x,y,z\n80,0,0\n")
    assert main(["track", "result", "--points", "points.csv", "--frame", MIDDLE, "-o", "tracks.csv"]) == 0
    assert main(["frame", "result", 0, "-o", "first.mha"]) == 0
    maps = flowing(SPIN)
    assert np.abs(np.loadtxt("tracks.csv", delimiter=",", skiprows=1)[:, 2:] - 80 * maps[:, :3, 0]).max() < 1
    assert error(read_image("first.mha")[0], maps[0]) < 0.4 * error(read_result("result").static, maps[0])


@pytest.mark.parametrize(
    ("angles", "cause"),
    [
        (np.arange(120) * 6.0, "at least 3 successive scans, but found 2"),
        (np.arange(40) * 2.0, "but found 0"),
        (np.zeros(1), "but found 0"),
        (np.zeros(50), "but found 0"),
        (np.arange(24) * 45.0, "only 8 views"),
    ],
)
def test_too_few_scans_or_views_are_refused(angles, cause):
    with pytest.raises(InputError, match=cause):
        flow(Scan(np.ones((len(angles), 1, 84)), Geometry.circular(angles, **FAN)))


@pytest.mark.parametrize(
    "option",
    [
        {"depth": -1},
        {"depth": 9},
        {"depth": 1.5},
        {"flow_weight": 0},
        {"flow_weight": np.nan},
        {"flow_weight": "high"},
        {"refine": -1},
        {"at_frame": FRAMES},
        {"window": SCANS + 1},
        {"iterations": 0},
        {"method": "art"},
    ],
    ids=str,
)
def test_bad_options_are_refused_by_name(option):
    with pytest.raises(InputError, match=next(iter(option))):
        flow(spinning(), **option)
