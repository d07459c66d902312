"""The command `target`, its folder, and the examples of its page."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from doc_examples import examples
from made_plans import HEIGHTS, ID, TUMOUR, breathing_result, write_plan
from made_results import contents, refusal
from segmentations import write_segmentation

from rtk_dynamic import Grid, InputError, read_target, write_result
from rtk_dynamic.cli.main import main

SAMPLE = Path(__file__).parents[1] / "samples" / "target-v1"
BALL = "target result --point -14,-6,4 --radius 5"


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_result(breathing_result(), "result")


def test_a_plan_gives_a_folder_that_others_can_read(capsys):
    write_plan(Path("plan"), shift=(3, -2, 4))
    assert main(["target", "result", "--plan", "plan", "--structure", "gtv", "-o", "out"]) == 0
    printed = capsys.readouterr()
    assert not printed.err and "time inside" in printed.out
    np.testing.assert_allclose(json.loads(Path("out/target.json").read_text())["bone_shift_mm"], [3, -2, 4], atol=0.3)
    table = np.genfromtxt("out/track.csv", delimiter=",", names=True)
    assert table.dtype.names == ("frame", "x", "y", "z", "sd_x", "sd_y", "sd_z", "time_s")
    np.testing.assert_allclose(table["z"], TUMOUR[2] + HEIGHTS, atol=0.4)
    shapes = sitk.LabelShapeStatisticsImageFilter()
    shapes.Execute(sitk.ReadImage("out/itv.mha"))
    np.testing.assert_allclose(shapes.GetCentroid(1), TUMOUR, atol=0.5)
    assert not any(word.encode() in data for word in (ID, "Zzlast") for data in contents(Path("out")).values())

    exec(examples("target.md")[0], names := {})
    np.testing.assert_allclose(names["target"].centres, read_target("out").centres, atol=1e-3)
    assert names["target"].statistics["inside"].keys() == read_target("out").statistics["inside"].keys() == {"PTV"}


def test_a_slicer_segment_is_followed_under_its_name():
    grid, layers = Grid(6, 2, TUMOUR - 5), np.ones((1, 6, 6, 6), "u1")
    layers[:, 4:] = 2
    write_segmentation(Path("s.seg.nrrd"), layers, grid, {"Tumour": (0, 1), "Vessel": (0, 2)})
    assert main(["target", "result", "--mask", "s.seg.nrrd", "--structure", "Tumour", "-o", "out"]) == 0
    target = read_target("out")
    assert target.name == "Tumour" and target.bone_match is None
    np.testing.assert_allclose(target.statistics["mean_position_mm"], TUMOUR - [0, 0, 2], atol=0.1)


def test_only_an_earlier_target_is_replaced_and_only_on_request(capsys):
    assert main(f"{BALL} -o out".split()) == 0
    before = contents(Path("out"))
    assert "--overwrite" in refusal(capsys, main(f"{BALL} -o out".split()))
    assert "no frame 99" in refusal(capsys, main(f"{BALL} --frame 99 -o out --overwrite".split()))
    assert contents(Path("out")) == before
    assert main(f"{BALL} --frame 0 -o out --overwrite".split()) == 0
    np.testing.assert_allclose(read_target("out").centres[0], TUMOUR, atol=0.05)
    Path("out/notes.txt").write_text("mine")
    assert "other files" in refusal(capsys, main(f"{BALL} -o out --overwrite".split()))


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        (f"{BALL} -o result --overwrite", "overlaps the input"),
        (f"{BALL} --bone-only -o out", "--bone-only goes with --plan"),
        ("target result --point 0,0,0 -o out", "needs --radius"),
        ("target result --plan nowhere -o out", "no such folder"),
    ],
)
def test_mistakes(command, cause, capsys):
    assert cause in refusal(capsys, main(command.split()))
    assert not Path("out").exists()


def test_the_first_format_is_read_and_a_later_one_refused():
    target = read_target(SAMPLE)
    assert target.name == "GTV" and list(target.margins) == ["PTV"] and target.centres.shape == (3, 3)
    assert target.bone_match[:3, 3].tolist() == [1, 2, 3] and target.itv.sum() == 2 * target.mask.sum() == 2
    summary = shutil.copytree(SAMPLE, Path("later")) / "target.json"
    summary.write_text(summary.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(InputError, match="99"):
        read_target("later")
