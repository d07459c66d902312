from pathlib import Path

import numpy as np
import pytest
from made_results import refusal
from segmentations import write_segmentation

from rtk_dynamic import Grid, Motion, Result, read_image, write_image, write_result
from rtk_dynamic.cli.main import main

CROPPED = Grid((4, 5, 6), 2, (10, -20, 4))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    """In frame 1 everything lies 6 mm lower than in the reference."""
    monkeypatch.chdir(tmp_path)
    grid, motion = Grid(8, 10), Motion(Grid(1, 1), np.reshape([0, 0, 6], (1, 3, 1, 1, 1)), [[0], [1]])
    write_result(Result(grid, np.zeros(grid.shape), np.zeros(grid.shape), motion), "result")


def places(path, value=1):
    labels, grid = read_image(path)
    return grid.points()[labels == value]


def layers(count):
    values = np.zeros((count, *CROPPED.shape), "u1")
    values[:, :2], values[-1, 2:5, 1:] = 1, 3
    return values


def test_a_cropped_label_map_is_not_cut_and_comes_back(capsys):
    write_image("labels.nii.gz", layers(1)[0], CROPPED)
    assert main(["carry", "result", "--mask", "labels.nii.gz", "--to", "1", "-o", "there.mha"]) == 0
    assert main(["carry", "result", "--mask", "there.mha", "--frame", "1", "--to", "reference", "-o", "back.nrrd"]) == 0
    for value in (1, 3):
        np.testing.assert_allclose(places("there.mha", value), places("labels.nii.gz", value) - [0, 0, 6])
        np.testing.assert_allclose(places("back.nrrd", value), places("labels.nii.gz", value))
    assert not capsys.readouterr().err


@pytest.mark.parametrize("count", [1, 2, 3])
def test_a_segment_is_chosen_by_its_name(count, capsys):
    write_segmentation(Path("s.seg.nrrd"), layers(count), CROPPED, {"Lung": (0, 1), "Läsion 1": (count - 1, 3)})
    assert main(["carry", "result", "--mask", "s.seg.nrrd", "--structure", "läsion 1", "--to", "1", "-o", "m.mha"]) == 0
    np.testing.assert_allclose(places("m.mha"), CROPPED.points()[layers(1)[0] == 3] - [0, 0, 6])
    assert not capsys.readouterr().err


def test_an_old_segmentation_has_a_layer_for_each_segment():
    write_segmentation(Path("s.seg.nrrd"), layers(2) > 0, CROPPED, {"A": None, "B": None})
    assert main(["carry", "result", "--mask", "s.seg.nrrd", "--structure", "B", "--to", "0", "-o", "m.mha"]) == 0
    np.testing.assert_allclose(places("m.mha"), CROPPED.points()[layers(2)[1] > 0])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--to 1", "segments overlap"),
        ("--to 1 --structure C", "no structure 'C', only 'A', 'B', 'Empty'"),
        ("--to 1 --structure Empty", "is empty"),
        ("--to 2 --structure A", "no frame 2"),
    ],
)
def test_mistakes(flags, cause, capsys):
    write_segmentation(Path("s.seg.nrrd"), layers(2), CROPPED, {"A": (0, 1), "B": (1, 3), "Empty": (1, 7)})
    assert cause in refusal(capsys, main(f"carry result --mask s.seg.nrrd -o m.mha {flags}".split()))
    assert not Path("m.mha").exists()


def test_a_mask_in_other_coordinates_gets_a_warning(capsys):
    write_image("far.mha", layers(1)[0], Grid(CROPPED.size, 2, (0, -160, -300)))
    assert main(["carry", "result", "--mask", "far.mha", "--to", "1", "-o", "m.mha"]) == 0
    assert "beyond the volume" in capsys.readouterr().err
