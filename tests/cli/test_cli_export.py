import json
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import SimpleITK as sitk
from made_results import refusal, thorax_result, with_corrections

from rtk_dynamic import Geometry, Grid, Motion, Scan, read_motion, write_result
from rtk_dynamic.analysis.phases import frame_phases
from rtk_dynamic.cli.main import main
from rtk_dynamic.motion.model import still

RESULT = thorax_result((16.0, 14.0, 12.0))


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_result(RESULT, "result")


def export(*flags):
    return main(["export", "result", "-o", "export", *flags])


def facts():
    return json.loads(Path("export/export.json").read_text())


def transform(name, item):
    """SimpleITK cannot cut a 3D image out of a 4D one of vectors."""
    series = sitk.ReadImage(f"export/{name}")
    field = sitk.GetImageFromArray(sitk.GetArrayFromImage(series)[item].astype(float), isVector=True)
    field.SetOrigin(series.GetOrigin()[:3])
    field.SetSpacing(series.GetSpacing()[:3])
    return sitk.DisplacementFieldTransform(field)


@pytest.mark.parametrize("name", ["fields.mha", "fields.seq.nrrd", "rtk-dvf.mha"])
def test_exported_fields_are_read_back_the_right_way(name):
    assert export("--frames", "0,10") == 0
    scan = Scan(np.zeros((2, 2, 2)), Geometry.circular([0, 90], sid=500, sdd=800, shape=(2, 2), pixel_spacing=1))
    point = [[-70, -40, 0]]
    expected = RESULT.motion.to_reference(point, 10)
    assert np.linalg.norm(expected - point) > 3
    assert np.allclose(read_motion(f"export/{name}", scan).to_reference(point, 1), expected, atol=0.5)


def test_volumes_in_hounsfield_units(capsys):
    write_result(with_corrections(RESULT), "result", overwrite=True)
    assert export("--frames", "10", "--hu") == 0 and not capsys.readouterr().err
    assert (facts()["units"], facts()["water_per_mm"]) == ("HU", 0.02)
    volumes = sitk.GetArrayFromImage(sitk.ReadImage("export/volumes.mha"))
    np.testing.assert_allclose(volumes.squeeze(), RESULT.frame(10) / 2e-5 - 1000, atol=0.01)


def test_chosen_frames_are_read_by_simpleitk_as_the_result_has_them():
    assert export("--frames", "30,4:9:2,4") == 0
    frames = [4, 6, 8, 30]
    assert facts() == {"format_version": 1, "frame_of_reference": "lps", "index": "frame", "values": frames}
    assert not Path("export/rtk-phases.txt").exists()
    volumes = sitk.ReadImage("export/volumes.mha")
    assert np.array_equal(sitk.GetArrayFromImage(volumes), [RESULT.frame(frame) for frame in frames])
    assert volumes.GetOrigin()[:3] == RESULT.grid.origin and volumes.GetSpacing()[:3] == RESULT.grid.spacing
    points = [*RESULT.grid.bounds.tolist(), [-80.0, 12, -18], [60.0, 3, -90]]
    for name, expected, limit in [("fields.mha", "to_reference", 1e-4), ("rtk-dvf.mha", "from_reference", 0.5)]:
        found = list(map(transform(name, 3).TransformPoint, points))
        assert np.abs(found - getattr(RESULT.motion, expected)(points, 30)).max() < limit


def test_a_breathing_thorax_gives_phases_that_start_at_inhale(capsys):
    assert export() == 0 and "10 phases" in capsys.readouterr().err
    assert facts()["values"] == list(range(0, 100, 10))
    volumes = sitk.GetArrayFromImage(sitk.ReadImage("export/volumes.mha"))
    assert np.allclose(volumes[[0, 5]], [RESULT.frame(10), RESULT.frame(20)], atol=1e-6)
    expected = (np.arange(100) - 10) % 20 / 20
    assert np.allclose(np.loadtxt("export/rtk-phases.txt"), expected)
    signal = np.genfromtxt("export/signal.csv", delimiter=",", names=True)
    assert signal.dtype.names == ("frame", "time_s", "signal", "phase") and signal["signal"][:20].argmax() == 10


def test_phases_run_evenly_through_breaths_of_different_lengths():
    phases = np.interp(np.arange(60), [0, 5, 25, 35, 50, 59], [-0.25, 0, 1, 2, 3, 3.6])
    motion = Motion(Grid(1, 1), np.ones((1, 3, 1, 1, 1)), np.cos(2 * np.pi * phases)[:, None])
    assert np.allclose(frame_phases(motion, 2), phases % 1)


def test_a_result_without_motion_gives_frames_and_fields_of_zero(capsys):
    write_result(replace(RESULT, motion=still(7), times=None), "result", overwrite=True)
    assert "no whole breath" in refusal(capsys, export("--phases"))
    assert export("--format", "itk") == 0 and facts()["values"] == list(range(7))
    assert not list(Path("export").glob("*.nrrd"))
    assert not sitk.GetArrayFromImage(sitk.ReadImage("export/rtk-dvf.mha")).any()


@pytest.mark.parametrize(
    ("flags", "cause"),
    [("--frames=3,100", "no frame 100"), ("--frames=200:300", "no frame is chosen"), ("--phases=0", "from 1 to 100")],
)
def test_bad_choices_are_named_and_leave_nothing(flags, cause, capsys):
    assert cause in refusal(capsys, export(flags))
    assert [path.name for path in Path().iterdir()] == ["result"]


@pytest.mark.parametrize("text", ["", "1,,2", "-1", "1:2:0", "1:2:3:4", "2.5", "some"])
def test_a_list_of_frames_that_cannot_be_read_is_a_wrong_command_line(text):
    with pytest.raises(SystemExit, match="2"):
        export(f"--frames={text}")


def test_nothing_is_overwritten_and_the_disk_is_not_filled(capsys, monkeypatch):
    assert "not empty" in refusal(capsys, main(["export", "result", "-o", "result"]))
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10**5))
    assert "GiB free" in refusal(capsys, export())
    assert [path.name for path in Path().iterdir()] == ["result"]
