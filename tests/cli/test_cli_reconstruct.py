import errno
import json
import re
import shutil
from functools import partial

import numpy as np
import pytest
from made_results import TINY, contents, refusal, write_tiny_scan
from PIL import Image
from xvi_export import PATIENT, UID, his_path

from rtk_dynamic import Grid, read_result, reconstruct
from rtk_dynamic.cli import job
from rtk_dynamic.cli.commands import demo
from rtk_dynamic.cli.main import build_parser, main
from rtk_dynamic.cli.options import RTK_READER, read_inputs
from rtk_dynamic.corrections.choice import EFFECTS
from rtk_dynamic.io.scanners.rtk.projections import OPTIONS
from rtk_dynamic.phantoms.linac.imaging import Linac

SECRETS = [*PATIENT.values(), UID]


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return write_tiny_scan(tmp_path_factory.mktemp("db") / f"patient_{PATIENT['ID']}" / "IMAGES" / f"img_{UID}")


@pytest.fixture(scope="module")
def finished(scan, tmp_path_factory):
    before, folder = contents(scan), tmp_path_factory.mktemp("out") / "result"
    assert main(["reconstruct", scan, "-o", folder, *TINY]) == 0
    assert contents(scan) == before
    return folder


def test_the_folder_holds_the_documented_files_and_nothing_else(finished):
    names = {"volume.mha", "static.mha", "motion.npz", "amplitudes.csv", "metrics.json", "report.html"}
    assert {path.name for path in finished.parent.rglob("*")} == names | {"result", "uncertainty.npz"}
    metrics = json.loads((finished / "metrics.json").read_text())
    assert {"format_version", "residual_rms", "gradient_norm", "settings", "versions"} <= set(metrics)
    stages = list(metrics["timings"])
    assert (stages[0], stages[-2:]) == ("reading", ["writing", "report"])
    result = read_result(finished)
    assert (result.frame_of_reference, len(result.motion), result.grid.spacing) == ("lps", 64, (16, 16, 16))


def test_a_dropped_frame_is_reported_without_naming_the_patient(scan, tmp_path, capsys):
    copy = shutil.copytree(scan, tmp_path / f"patient_{PATIENT['ID']}" / PATIENT["FirstName"])
    his_path(copy, 7).write_bytes(b"cut")
    flags = ["--size", "9,8,7", "--origin", "-60,-50,-40", "--patient-position", "ffs"]
    assert main(["reconstruct", copy, "-o", tmp_path / "result", *TINY, *flags]) == 0
    result, said = read_result(tmp_path / "result"), "".join(capsys.readouterr())
    assert len(result.motion) == 63 and result.grid == Grid((9, 8, 7), 16, (-60, -50, -40))
    assert result.metrics["scan"]["patient_position"] == "FFS"
    assert result.metrics["warnings"] and all(said.count(f"warning: {w}") == 1 for w in result.metrics["warnings"])
    written = said.encode() + b"".join(contents(tmp_path / "result").values())
    assert not [secret for secret in SECRETS if secret.encode() in written]


@pytest.mark.parametrize("disaster", ["interrupt", "full disk"])
def test_resume_reaches_the_same_result(scan, finished, tmp_path, monkeypatch, capsys, disaster):
    command, write = ["reconstruct", scan, "-o", tmp_path / "result", *TINY], job.write_checkpoint

    def write_and_stop(*arguments):
        write(*arguments)
        raise KeyboardInterrupt

    def find_no_space(*arguments, **keywords):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        if disaster == "interrupt":
            patch.setattr(job, "write_checkpoint", write_and_stop)
        else:
            patch.setattr("rtk_dynamic.io.results.folder.write_motion", find_no_space)
        assert main(command) == (130 if disaster == "interrupt" else 1)
    assert [path.name for path in tmp_path.iterdir()] == ["result.checkpoint.npz"]
    capsys.readouterr()

    assert "another spacing" in refusal(capsys, main([*command, "--resume", "--spacing", "20"]))
    assert "another scan" in refusal(capsys, main([*command, "--resume", "--i0", "61000"]))
    assert main([*command, "--resume"]) == 0
    assert "continuing after level" in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["result"]
    resumed, whole = read_result(tmp_path / "result"), read_result(finished)
    assert whole.motion.modes.any(), "without motion, the comparison would prove little"
    np.testing.assert_allclose(resumed.volume, whole.volume, atol=2e-5)
    np.testing.assert_allclose(resumed.track([[-80, 12, -18]], 0), whole.track([[-80, 12, -18]], 0), atol=0.01)
    assert len(resumed.metrics["convergence"]) == len(whole.metrics["convergence"])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--spacing", "0.01"], "memory"),
        (["--spacing", "nan"], "spacing"),
        (["--preset", "elbow"], "elbow"),
        (["--signal", "absent.txt"], "absent.txt"),
        (["--geometry", "absent.xml"], "absent.xml"),
    ],
)
def test_bad_input_leaves_nothing(scan, tmp_path, capsys, flags, cause):
    line = refusal(capsys, main(["reconstruct", scan, "-o", tmp_path / "result", *flags]))
    assert cause in line and not any(secret in line for secret in SECRETS)
    assert not list(tmp_path.iterdir())


def test_neither_input_nor_result_is_written_to(scan, finished, tmp_path, capsys):
    (tmp_path / "link").symlink_to(scan)
    before = contents(scan), contents(finished)
    for output in (scan, scan / "new" / "result", scan.parent, tmp_path / "link" / "result"):
        assert "overlaps the input" in refusal(capsys, main(["reconstruct", scan, "-o", output, "--overwrite"]))
    assert "--overwrite" in refusal(capsys, main(["reconstruct", scan, "-o", finished]))
    assert (contents(scan), contents(finished)) == before and not (scan / "new").exists()


def test_info_foretells_the_run(scan, finished, capsys):
    assert main(["info", scan, *TINY]) == 0
    said = capsys.readouterr()
    rows = dict(map(str.strip, line.split("  ", 1)) for line in said.out.splitlines() if line)
    assert rows["frames"] == "64" and rows["voxels"] == ", ".join(map(str, read_result(finished).grid.size))
    assert "GiB" in rows["memory"] and "roughly" in rows["time"]
    assert not any(secret in said.out + said.err for secret in SECRETS)


def test_a_small_demo_draws_before_and_after(tmp_path, monkeypatch, capsys):
    for name, value in {"VIEWS": 48, "PIXELS": (24, 32), "SPACING": 16.0, "SIZE": (22, 16, 16)}.items():
        monkeypatch.setattr(demo, name, value)
    # Transporting photons would take most of the time.
    monkeypatch.setattr("rtk_dynamic.phantoms.linac.imaging.Linac", partial(Linac, scatter=0))
    monkeypatch.setattr("rtk_dynamic.api.reconstruct", partial(reconstruct, corrections=EFFECTS[2:]))
    assert main(["demo", "-o", tmp_path]) == 0
    said = capsys.readouterr().out
    assert "landmark error" in said and len(read_result(tmp_path).motion) == 48
    assert abs(int(re.search(r"(-?\d+) HU corrected", said)[1])) < 60
    assert read_result(tmp_path).metrics["corrections"]["rays"]["saturated_percent"] > 5
    with Image.open(tmp_path / "before-after.png") as picture:
        assert all(row.std() > 30 for row in np.split(np.asarray(picture), 3))


def test_every_option_of_the_readers_has_a_flag():
    assert {*RTK_READER, "i0"} == set(OPTIONS)


def test_doubts_about_a_signal_are_kept_without_its_name(scan, tmp_path):
    file = tmp_path / f"{PATIENT['LastName']}.csv"
    file.write_text("time,amplitude\n" + "".join(f"{100 + t},{np.sin(t):.3f}\n" for t in np.arange(0, 40, 0.25)))
    command = ["info", str(scan), "--signal", str(file)]
    read, _ = read_inputs(build_parser().parse_args(command))
    assert any(warning.startswith("the signal file: ") for warning in read.warnings)
    _, settings = read_inputs(build_parser().parse_args([*command, "--signal-start", "102"]))
    np.testing.assert_allclose(settings["signal"], np.sin(2 + read.times), atol=0.02)
