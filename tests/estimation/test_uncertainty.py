"""The stated uncertainty: what it means, where it grows, and how it is stored."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made_results import refusal
from small_chest import chest, chest_result

from rtk_dynamic import Geometry, Grid, InputError, Motion, read_result, write_result
from rtk_dynamic.cli.main import main
from rtk_dynamic.estimation.misfit import Misfit
from rtk_dynamic.estimation.uncertainty import evidence_for, uncertainty_from
from rtk_dynamic.io.results.uncertainty_file import read_uncertainty
from rtk_dynamic.motion.uncertainty import Uncertainty, deviation_map, track_deviations
from rtk_dynamic.projectors.backends import backend_named

SAMPLES = Path(__file__).parents[1] / "samples"
GRID, VIEWS = Grid((40, 40, 40), 4), np.arange(40)
SWAYING = Motion(Grid(1, 1), np.reshape([0, 3.0, 0], (1, 3, 1, 1, 1)), np.sin(VIEWS)[:, None])
TEXTURED, UNIFORM = [-32, 0, 0], [32, 0, 0]


def test_the_deviations_are_those_of_errors_drawn_as_described():
    random, draws = np.random.default_rng(0), 20000
    mode_sd, amplitude_sd, rest = np.array([0.2, 0.5, 0.1]), random.uniform(0, 0.2, 40), np.array([0.3, 0.1, 0.2])
    factors = random.uniform(1, 2, (40, 3))
    stated = Uncertainty(
        Grid(1, 1), mode_sd.reshape(1, 3, 1, 1, 1), amplitude_sd[:, None], rest.reshape(3, 1, 1, 1), factors
    )
    errors = SWAYING.amplitudes * random.normal(0, mode_sd, (draws, 1, 3))
    errors += random.normal(0, amplitude_sd, (draws, 40))[..., None] * [0, 3, 0]
    errors += random.normal(0, rest * factors, (draws, 40, 3))
    for anchor, drawn in ((None, errors), (7, errors - errors[:, [7]])):
        found = track_deviations(stated, SWAYING, np.zeros((1, 3)), anchor)[:, 0]
        np.testing.assert_allclose(found, drawn.std(0), rtol=0.03)
    assert deviation_map(stated, SWAYING, Grid(1, 1)).item() == pytest.approx(np.sqrt(3 * np.mean(errors**2)), 0.02)


def swaying_block(*, arc=360, textured=lambda x: x < 0, rows=48, foreign=None, gain=0.9):
    """The deviations [frame, xyz] at a point of a block. A `foreign` ball is in the projections alone."""
    points, random = GRID.points(), np.random.default_rng(1)
    texture = np.kron(random.uniform(-0.008, 0.008, (20, 20, 20)), np.ones((2, 2, 2)))
    volume = ((0.02 + texture * textured(points[..., 0])) * (np.abs(points[..., ::2]).max(-1) < 70)).astype("f4")
    geometry = Geometry.circular(VIEWS * arc / 40, sid=1000, sdd=0, shape=(rows, 56), pixel_spacing=4)
    projector, truth = backend_named("fused")(geometry, GRID), volume
    if foreign is not None:
        truth = volume + np.float32(0.02) * (np.linalg.norm(points - foreign, axis=-1) < 9)
    projections = projector.forward(truth, SWAYING, VIEWS) + random.normal(0, 0.01, (40, rows, 56)).astype("f4")
    misfit = Misfit(projector, projections, np.ones((1, 1, 56), "f4"), VIEWS, 1.5)
    stated = uncertainty_from(evidence_for(misfit, volume, SWAYING, 32), SWAYING, gain)
    return lambda point: track_deviations(stated, SWAYING, np.array([point]), None)[:, 0]


def test_it_grows_where_tissue_is_uniform():
    at = swaying_block()
    assert at(UNIFORM).mean() > 1.3 * at(TEXTURED).mean()


def test_it_grows_along_the_rays():
    across, _, along = swaying_block(arc=30)(TEXTURED).mean(0)
    assert along > 1.2 * across
    in_a_turn = swaying_block()(TEXTURED)
    assert in_a_turn[0, 2] > 1.2 * in_a_turn[0, 0] and in_a_turn[10, 0] > in_a_turn[10, 2]


def test_it_grows_at_the_edge_of_the_field():
    at = swaying_block(rows=24)
    assert at([-32, 56, 0]).mean() > 1.2 * at(TEXTURED).mean()


def test_it_grows_where_and_when_the_model_fits_badly():
    at = swaying_block(textured=np.ones_like, foreign=[0, 40, 0])
    assert at([0, 40, 0]).mean() > 1.3 * at([0, -40, 0]).mean()
    assert swaying_block(gain=0.6)(TEXTURED).mean() > 2 * swaying_block(gain=0.95)(TEXTURED).mean()


def test_it_is_about_as_large_as_the_error_of_a_reconstruction():
    thorax, result = chest()[1], chest_result()
    truth, anchor = thorax.tracks(), thorax.middle_frame
    errors = np.delete(result.track(truth[anchor], anchor) - truth, anchor, 0)
    deviations = np.delete(result.track_uncertainty(truth[anchor], anchor), anchor, 0)
    assert np.mean(np.abs(errors) <= 2 * deviations) > 0.9
    assert 0.8 < np.linalg.norm(deviations) / np.linalg.norm(errors) < 2.5


def test_the_command_adds_it_and_an_older_result_says_that_it_has_none(tmp_path, capsys):
    write_result(chest_result(), tmp_path / "result")
    (tmp_path / "p.csv").write_text("x,y,z\n-70,0,-20\n")
    flags = ["--points", tmp_path / "p.csv", "--frame", 1, "--uncertainty", "-o", tmp_path / "t.csv"]
    assert main(["track", tmp_path / "result", *flags]) == 0
    table = np.genfromtxt(tmp_path / "t.csv", delimiter=",", names=True)
    expected = chest_result().track_uncertainty([[-70, 0, -20]], 1)[:, 0]
    np.testing.assert_allclose(np.column_stack([table[f"sd_{axis}"] for axis in "xyz"]), expected, atol=1e-4)
    np.testing.assert_array_equal(read_result(tmp_path / "result").uncertainty_map(), chest_result().uncertainty_map())

    assert "no uncertainty" in refusal(capsys, main(["track", SAMPLES / "result-v1", *flags]))
    with pytest.raises(InputError, match="another motion"):
        replace(chest_result(), motion=SWAYING).uncertainty_map()


def test_version_1_opens():
    stored = read_uncertainty(SAMPLES / "uncertainty-v1.npz")
    assert stored.control_grid == Grid((2, 1, 1), 8) and stored.modes[0, 2, 0, 0].tolist() == [4, 5]
    assert stored.amplitudes.tolist() == [[0.5], [0.25]] and stored.frame_factors[1].tolist() == [1, 1, 1.5]
