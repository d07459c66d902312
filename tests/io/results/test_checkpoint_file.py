from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from small_chest import QUICK, chest, chest_result

from rtk_dynamic import Beam, Geometry, Grid, Imager, InputError, Scan, reconstruct
from rtk_dynamic.io.results.checkpoints import read_checkpoint, run_identity, write_checkpoint

SAMPLE = Path(__file__).parents[2] / "samples" / "checkpoint-v1.npz"
SETTINGS = {"spacing": (1.0, 2.0, 3.0), "signal": np.arange(3.0), "threads": 2}


def scan(angles=(0, 10, 20), value=1.0):
    geometry = Geometry.circular(angles, sid=1000, sdd=1500, shape=(2, 2), pixel_spacing=1)
    return Scan(np.full((3, 2, 2), value), geometry)


@pytest.fixture(scope="module")
def checkpoint():
    return read_checkpoint(SAMPLE, {"scan": "sample"})


def test_version_1_opens(checkpoint):
    assert (checkpoint.levels_done, checkpoint.record) == (2, {"convergence": []})
    assert checkpoint.grid == Grid((4, 3, 2), (1, 2, 3), (-1, 0, 5)) and checkpoint.volume[1, 2, 3] == 23
    assert checkpoint.motion.amplitudes.tolist() == [[0], [1], [2]]


def test_the_same_run_continues_on_other_cores(tmp_path, checkpoint):
    write_checkpoint(tmp_path / "c.npz", replace(checkpoint, levels_done=3), run_identity(scan(), SETTINGS))
    back = read_checkpoint(tmp_path / "c.npz", run_identity(scan(), SETTINGS | {"threads": 8}))
    assert back.levels_done == 3
    np.testing.assert_array_equal(back.volume, checkpoint.volume)


@pytest.mark.parametrize(
    ("other", "changes", "cause"),
    [
        (scan(value=1.001), {}, "another scan"),
        (scan(angles=(0, 10, 21)), {}, "another scan"),
        (scan(), {"spacing": 2.0}, "another spacing"),
        (scan(), {"signal": np.ones(3)}, "another signal"),
        (scan(), {"quality": "fast"}, "another quality"),
    ],
)
def test_another_run_is_refused(tmp_path, checkpoint, other, changes, cause):
    write_checkpoint(tmp_path / "c.npz", checkpoint, run_identity(scan(), SETTINGS))
    with pytest.raises(InputError, match=f"c.npz: .*{cause}"):
        read_checkpoint(tmp_path / "c.npz", run_identity(other, SETTINGS | changes))


MEASURED = Scan(
    np.ones((12, 2, 2)),
    Geometry.circular(np.arange(12) * 30, sid=1000, sdd=1500, shape=(2, 2), pixel_spacing=1),
    beam=Beam(kv=120),
)


@pytest.mark.parametrize(
    ("parts", "changes", "cause"),
    [
        ({"beam": Beam(kv=100)}, {}, "another beam;"),
        ({"beam": Beam(kv=120, anti_scatter_grid=True)}, {}, "another beam;"),
        ({"weights": np.full((12, 2, 2), 0.5)}, {}, "another weights;"),
        ({}, {"corrections": "scatter"}, "another corrections;"),
        ({}, {"corrections": "none"}, "corrections"),
        ({}, {"imager": Imager(lag=(0.01, 0.01, 0.002))}, "another imager;"),
    ],
)
def test_another_measurement_is_refused(tmp_path, checkpoint, parts, changes, cause):
    settings = {"imager": Imager(lag=(0.01, 0.01, 0.001))}
    write_checkpoint(tmp_path / "c.npz", checkpoint, run_identity(MEASURED, settings))
    assert read_checkpoint(tmp_path / "c.npz", run_identity(MEASURED, settings | {"corrections": "auto"})).levels_done
    with pytest.raises(InputError, match=cause):
        read_checkpoint(tmp_path / "c.npz", run_identity(replace(MEASURED, **parts), settings | changes))


def test_a_checkpoint_from_before_the_corrections_continues_without_them(tmp_path, checkpoint):
    released = {"spacing": 2.0, "scan": run_identity(MEASURED, {})["scan"]}
    write_checkpoint(tmp_path / "c.npz", checkpoint, released)
    for other, settings in ((MEASURED, {"corrections": "none"}), (replace(MEASURED, beam=None), {})):
        assert read_checkpoint(tmp_path / "c.npz", run_identity(other, {"spacing": 2.0} | settings)).levels_done == 2
    with pytest.raises(InputError, match="give --corrections none"):
        read_checkpoint(tmp_path / "c.npz", run_identity(MEASURED, {"spacing": 2.0}))


def test_a_checkpoint_that_does_not_state_its_geometry_repeats_the_search(checkpoint):
    result = reconstruct(chest()[0], resume=checkpoint, **QUICK)
    np.testing.assert_array_equal(result.volume, chest_result().volume)
    assert "the search was repeated" in result.metrics["warnings"][0]
