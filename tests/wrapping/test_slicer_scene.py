"""Real MRML nodes. They need the extra `slicer`, and CI may not skip them."""

import json
import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pytest
from made_results import with_corrections, write_tiny_scan
from test_slicer_module import MODULE, PROGRAM

from rtk_dynamic import Grid, Motion, Result, write_result
from rtk_dynamic.cli.main import main

pytestmark = pytest.mark.skipif(not find_spec("slicer_core") and not os.environ.get("CI"), reason="needs slicer-core")

BEAD = np.array([21.0, -13, 8])  # LPS: left, anterior and superior
TO_RAS = np.array([-1, -1, 1])
FRAMES = [0, 3, 7, 12]
DEPTH = np.sin(np.pi * np.arange(48) / 16) ** 2


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder, grid, control_grid = (
        tmp_path_factory.mktemp("slicer"),
        Grid((44, 36, 40), (1.5, 1.25, 1.4), (-9, -33, -24)),
        Grid(9, 12),
    )
    bead, static = (np.exp(-((grid.points() - BEAD - shift) ** 2).sum(-1) / 8) for shift in (0, 2))
    sway = np.array([4, -6, 9]) * (1 + 0.3 * np.sin(control_grid.points()[..., [1, 2, 0]] / 25))
    motion = Motion(control_grid, [np.moveaxis(sway, -1, 0)], DEPTH[:, None])
    result = Result(grid, bead, static, motion, times=np.arange(48) / 4, frame_of_reference="lps")
    write_result(with_corrections(result), folder / "bead")
    write_result(Result(grid, 50 * bead, static, motion, frame_of_reference="lps"), folder / "metal")
    assert main(["export", folder / "bead", "-o", folder / "export", "--phases=4"]) == 0
    write_tiny_scan(folder / "scan")
    return folder


@pytest.fixture(scope="module")
def found(folder):
    settings = {
        "PYTHONPATH": os.pathsep.join([str(MODULE), str(Path(__file__).parents[1] / "helpers")]),
        "RTK_DYNAMIC_PROGRAM": str(PROGRAM),
    }
    script = Path(__file__).with_name("slicer_scene.py")
    child = subprocess.run(
        [sys.executable, script], cwd=folder, env=os.environ | settings, capture_output=True, text=True
    )
    assert child.returncode == 0, child.stderr
    return json.loads(child.stdout.splitlines()[-1])


@pytest.fixture(scope="module")
def track(folder):
    """What the command says, in RAS. Frame 0 is the reference state."""
    (folder / "points.csv").write_text(f"x,y,z\n{','.join(map(str, BEAD))}\n")
    assert main(["track", folder / "bead", "--points", folder / "points.csv", "--frame=0", "-o", folder / "t.csv"]) == 0
    return np.loadtxt(folder / "t.csv", delimiter=",", skiprows=1)[:, 2:] * TO_RAS


def test_an_off_centre_bead_lands_at_its_ras_position(found):
    assert found["volume"] == pytest.approx([-21, 13, 8], abs=0.01)
    assert found["static"] == pytest.approx([-23, 11, 10], abs=0.01)


@pytest.mark.parametrize(
    ("kind", "index", "frames"), [("frames", FRAMES, FRAMES), ("phases", [0, 25, 50, 75], [8, 12, 16, 20])]
)
def test_the_sequence_and_its_transforms_move_the_bead_as_track_says(found, track, kind, index, frames):
    values, shown, moved = zip(*found[kind], strict=True)
    assert list(values) == index and np.ptp(track[frames], axis=0).min() > 3
    assert np.abs(shown - track[frames]).max() < 0.05 and np.abs(moved - track[frames]).max() < 0.05


def test_hounsfield_units_are_those_of_the_results_own_water(found):
    attenuation, *units = np.array(found["hu"])
    np.testing.assert_allclose(units, [attenuation / 2e-5 - 1000] * 2, rtol=1e-4)


def test_an_object_without_water_stays_in_attenuation_and_that_is_said(found):
    largest, (warning,) = found["no water"]
    assert 40 < largest <= 50 and "attenuation per mm, not HU" in warning


def test_markups_are_tracked_from_their_place_in_the_world_and_keep_their_names(found, track):
    assert np.abs(found["tracks"] - track).max() < 0.05
    assert found["point names"] == ["centre", '=bead, "left"', "centre"]
    assert "deforming transform" in found["moved twice"]


def test_overlapping_segments_are_carried_to_where_the_bead_goes(found, track):
    index, drawn, carried = found["segments"]
    assert index == "7" and list(carried) == ["core", "margin"]
    for name, (centre, voxels) in carried.items():
        assert np.abs(centre - track[7]).max() < 0.25 and voxels == pytest.approx(drawn[name][1], rel=0.1)


def test_an_older_slicer_is_told_which_it_needs(found):
    assert "needs Slicer 5.10" in found["old"][0]


def test_the_signal_is_a_table_of_numbers(found):
    assert list(found["signal"]) == ["frame", "time_s", "signal"]
    assert np.allclose(list(found["signal"].values()), [np.arange(48), np.arange(48) / 4, DEPTH])


def test_nodes_are_named_apart_and_the_index_has_its_unit(found):
    assert len(set(found["names"])) == 2 and found["index"] == ["phase", "%"]


def test_a_saved_scene_keeps_the_sequences(found, track):
    assert found["saved"] and np.abs(found["reloaded"] - track[7]).max() < 0.05


def test_a_failure_names_its_cause_and_adds_no_node(found):
    assert found["failures"] == [
        ["there is no frame 99: frames run from 0 to 47", 0],
        ["fields.seq.nrrd is missing or damaged", 0],
    ]


def test_the_docs_example_runs_without_itk(found):
    frame, follows, distance = found["example"]
    assert frame == "24" and follows and distance > 0.1 and found["imported"] == []
    assert found["example tracks"] == [2 * 64, ["margin"]]
