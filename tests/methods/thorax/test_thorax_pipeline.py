"""The whole method on the ellipsoid thorax. Errors are shares of the motion, so 1 is no better than no correction."""

from dataclasses import replace

import numpy as np
import pytest
from made_results import refusal
from small_chest import GRID, QUICK, VIEWS, chest, chest_result, track_error, volume_error

from rtk_dynamic import (
    Geometry,
    Grid,
    InputError,
    Scan,
    estimate_motion,
    lung_mesh,
    read_result,
    reconstruct,
    write_image,
    write_mesh,
    write_scan,
)
from rtk_dynamic.anatomy.lungs import segment_lungs
from rtk_dynamic.cli.main import main
from rtk_dynamic.core.geometry import select, transformed
from rtk_dynamic.estimation.validation import from_neighbours, parted
from rtk_dynamic.methods import methods
from rtk_dynamic.methods.thorax.judging import doubted
from rtk_dynamic.phantoms import anatomy
from rtk_dynamic.phantoms.thorax import FROM_LPS, Thorax, irregular_breathing
from rtk_dynamic.pipeline.loop import stalled
from rtk_dynamic.pipeline.schedule import Request
from rtk_dynamic.projectors.backends import backend_named


def test_volume_motion_and_signal_come_from_the_projections_alone():
    result, thorax = chest_result(), chest()[1]
    inhale = int(thorax.breathing.argmax())
    assert track_error(result.motion, thorax) < 0.3
    assert abs(np.corrcoef(result.motion.amplitudes[:, 0], thorax.breathing)[0, 1]) > 0.99
    assert volume_error(result.frame(inhale), thorax, inhale) < 0.5 * volume_error(result.static, thorax, inhale)
    assert result.metrics["residual_rms"]["after"] < 0.7 * result.metrics["residual_rms"]["before"]
    assert not result.metrics["warnings"]


def test_the_lungs_grow_as_the_phantoms_do_and_nothing_comes_near_to_folding():
    result, thorax = chest_result(), chest()[1]
    exhale, inhale = int(thorax.breathing.argmin()), int(thorax.breathing.argmax())
    truth = thorax.tracks()

    def growth(points):
        """The relative change of volume of the affine map that best takes the landmarks at exhale there."""
        matrix = np.linalg.lstsq(np.insert(truth[exhale], 3, 1, 1), points, None)[0][:3]
        return np.linalg.det(matrix) - 1

    # The fast quality finds two thirds of it.
    assert 0.55 < growth(result.track(truth[exhale], exhale)[inhale]) / growth(truth[inhale]) < 1.2
    # A field that folds is smoothed only until its Jacobian is 0.2, and would end just above that.
    assert result.metrics["smallest_jacobian"] > 0.4


def test_a_further_mode_that_explains_nothing_is_refused():
    assert chest_result().motion.names == ("breathing",)
    assert chest_result().metrics["further_modes"]["second"]["kept"] is False


@pytest.mark.parametrize(
    "options",
    [
        {"space": "spline", "bending": 30},
        {"space": "hexahedra", "element": 80},
        {"space": "tetrahedra", "nodes": 200},
        {"relaxed_modes": 0, "time_functions": ["sine", "square"], "density": False, "total_variation": 0},
        {"space_functions": [anatomy.inhale, np.ones_like]},
    ],
    ids=lambda options: "-".join(options),
)
def test_every_model_finds_the_breathing(options):
    scan, thorax = chest()
    assert track_error(reconstruct(scan, **QUICK, **options).motion, thorax) < 0.45


def test_a_still_wall_stays_still():
    scan, thorax = chest()
    motion = reconstruct(scan, **QUICK, still_wall=True).motion
    wall = [[160, 0, -30]]
    assert np.ptp(chest_result().track(wall, 0), axis=0).max() > 0.5
    assert not np.ptp(motion.track(wall, 0), axis=0).any()
    assert track_error(motion, thorax) < 0.6


def test_a_given_volume_is_the_reference_state():
    scan, thorax = chest()
    grid = Grid((88, 64, 96), 4)
    motion = estimate_motion(scan, Thorax([0]).volume(0, grid), grid, quality="fast")
    inhale = int(thorax.breathing.argmax())
    found, truth = motion.from_reference(anatomy.landmarks(0), inhale), thorax.tracks()[inhale]
    assert (
        np.linalg.norm(found - truth, axis=1).mean()
        < 0.25 * np.linalg.norm(truth - anatomy.landmarks(0), axis=1).mean()
    )


def test_the_users_files_reach_the_model(tmp_path):
    scan, thorax = chest()
    turn = FROM_LPS["rtk"]
    write_scan(Scan(scan.projections, transformed(scan.geometry, turn)), tmp_path / "scan")
    grid = Grid(np.abs(turn) @ GRID.size, 8)
    volume = Thorax([0], "rtk").volume(0, grid)
    write_mesh(tmp_path / "lungs.vtu", lung_mesh(volume, grid, nodes=150, axis=1))
    write_image(tmp_path / "mask.mha", segment_lungs(volume, grid, 1), grid)
    np.savetxt(tmp_path / "belt.txt", thorax.breathing)
    np.savetxt(tmp_path / "sensor.txt", np.gradient(thorax.breathing))
    files = {"geometry": "scan/geometry.xml", "mesh": "lungs.vtu", "mask": "mask.mha", "signal": "belt.txt"}
    flags = [
        f"--{name}={tmp_path / file}" for name, file in (files | {"sensor": "sensor.txt", "output": "out"}).items()
    ]
    settings = ["--spacing=8", "--quality=fast", "--relaxed-modes=0", "--no-density"]
    assert main(["reconstruct", str(tmp_path / "scan/projections.mha"), *flags, *settings]) == 0
    motion = read_result(tmp_path / "out").motion
    for column, given in zip(motion.amplitudes.T, (thorax.breathing, np.gradient(thorax.breathing)), strict=True):
        assert np.corrcoef(column, given)[0, 1] == pytest.approx(1)
    assert motion.tissue == 0
    assert track_error(motion, replace(thorax, frame_of_reference="rtk")) < 0.45


def test_without_lungs_it_says_so_and_goes_on():
    scan, thorax = chest()
    result = reconstruct(scan, **QUICK, mask=(np.zeros(GRID.shape), GRID))
    assert any("No lungs" in warning for warning in result.metrics["warnings"])
    assert track_error(result.motion, thorax) < 0.3


def test_progress_rises_to_one_and_an_exception_from_it_ends_the_run():
    fractions = []
    reconstruct(chest(0)[0], **QUICK, progress=lambda fraction, stage: fractions.append(fraction))
    assert fractions == sorted(fractions) and fractions[-1] == 1 and len(set(fractions)) > 10
    with pytest.raises(ZeroDivisionError):
        reconstruct(chest(0)[0], **QUICK, progress=lambda fraction, stage: 1 / 0)


def test_the_loop_stops_only_once_the_residual_has_stalled():
    assert stalled([9, 5, 4.99, 5.1], 0.01, 2)
    assert not stalled([9, 5, 4.99], 0.01, 2)
    assert not stalled([5, 5, 5, 4], 0.01, 2)


def some_views(scan, views):
    return Scan(scan.projections[views], select(scan.geometry, views))


def test_a_short_arc_is_refused_or_warned_of():
    with pytest.raises(InputError, match="too short an arc"):
        reconstruct(some_views(chest()[0], slice(24)), **QUICK)
    for scan, views, doubt in ((chest()[0], 42, "less than half a turn"), (chest(0, 200.0)[0], 56, "panel is offset")):
        assert any(doubt in line for line in reconstruct(some_views(scan, slice(views)), **QUICK).metrics["warnings"])


def test_a_single_row_gives_a_single_slice():
    angles = np.arange(VIEWS) * 360 / VIEWS
    geometry = Geometry.circular(angles, sid=1000, sdd=1536, shape=(1, 80), pixel_spacing=7)
    thorax = Thorax(np.zeros(VIEWS), "rtk")
    result = reconstruct(thorax.scan(geometry), spacing=5)
    assert result.grid.size[1] == 1
    assert np.abs(result.volume - thorax.volume(0, result.grid)).mean() < 0.03 * anatomy.TISSUE


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"spacing": 0.01}, "GiB of memory"),
        ({"spacing": -1}, "spacing must be positive"),
        ({"space": "cubes"}, "space must be one of"),
        ({"signal": np.arange(5)}, "5 values, but the scan 96"),
        ({"signal": np.ones(VIEWS)}, "constant"),
        ({"time_functions": ["cube"]}, "no time function 'cube'"),
        ({"element": 0.1}, "at least 8 mm"),
        ({"mask": np.ones(3)}, "pair of an array"),
        ({"space": "spline", "still_wall": True}, "a basis that slides"),
        ({"layers": 3}, "no option 'layers'"),
    ],
)
def test_bad_settings_name_their_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(chest()[0], **options)


def test_an_empty_scan_is_refused():
    with pytest.raises(InputError, match="nothing but air"):
        reconstruct(replace(chest()[0], projections=np.zeros_like(chest()[0].projections)))


def test_a_grid_beyond_the_memory_leaves_nothing_behind(tmp_path, capsys):
    write_scan(Scan(chest()[0].projections, transformed(chest()[0].geometry, FROM_LPS["rtk"])), tmp_path / "scan")
    command = [tmp_path / "scan/projections.mha", "--geometry", tmp_path / "scan/geometry.xml", "-o", tmp_path / "out"]
    assert "GiB of memory" in refusal(capsys, main(["reconstruct", *map(str, command), "--spacing", "0.01"]))
    assert [path.name for path in tmp_path.iterdir()] == ["scan"]


@pytest.mark.parametrize("modes", [5, 6])
def test_each_mode_that_is_asked_for_gets_a_level(modes):
    request = Request(chest()[0], backend_named("fused"), 8, None, None, False)
    levels = methods()["thorax"].schedule(request, {"relaxed_modes": modes}).levels
    assert sum(level.estimator is not None for level in levels) == modes


def test_the_static_volume_gets_the_passes_of_every_level():
    schedule = methods()["thorax"].schedule(Request(chest()[0], backend_named("fused"), 2, None, None, False), {})
    assert [level.solver for level in schedule.static_levels] == [level.solver for level in schedule.levels]
    assert not any(level.holds_out for level in schedule.static_levels)


def test_a_search_that_stops_early_still_fits_every_view(monkeypatch):
    monkeypatch.setattr("rtk_dynamic.pipeline.loop.stalled", lambda residuals, *_: len(residuals) == 3)
    times, held_out = 0.3 * np.arange(VIEWS), parted(VIEWS).held_out
    depths = 1.5 * irregular_breathing(times) + 0.15 * np.isin(np.arange(VIEWS), held_out)  # no neighbour foresees it
    found = reconstruct(Thorax(depths).scan(chest()[0].geometry), **QUICK).motion.amplitudes[:, 0]
    found = found * np.sign(np.corrcoef(found, depths)[0, 1]) * depths.std()
    assert np.mean((found - from_neighbours(found[:, None])[:, 0])[held_out]) == pytest.approx(0.15, abs=0.06)


@pytest.mark.parametrize(
    ("spread", "shift_errors", "cause"), [(0.9, [0.5] * 3, None), (1.1, [], "unsettled"), (0, [0, 1.1, 0], "gantry")]
)
def test_paths_with_rivals_over_a_millimetre_away_are_doubted(spread, shift_errors, cause):
    verdict = doubted(chest_result().metrics["verdict"], spread, shift_errors, coarsest=8)
    assert (verdict["motion"], verdict["cause"]) == ("doubtful" if cause else "found", cause)
