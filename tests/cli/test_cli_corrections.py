"""The flags of the beam and the panel, and the command calibrate."""

import shutil

import numpy as np
import pytest
from made_results import refusal, write_tiny_scan

from rtk_dynamic import Imager, InputError, read_imager, read_result, write_imager
from rtk_dynamic.cli import job
from rtk_dynamic.cli.commands.batch import find_jobs
from rtk_dynamic.cli.main import build_parser, main
from rtk_dynamic.corrections.choice import EFFECTS

COARSE = ["--spacing", "16", "--quality", "fast"]
IMAGER = Imager(kv=120, hardening=0.1, lag=(0.001, 0, 0))


@pytest.fixture(scope="module")
def scan(tmp_path_factory):
    return write_tiny_scan(tmp_path_factory.mktemp("db") / "scan")


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_imager("imager.toml", IMAGER)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("", {"corrections": "saturation, shadow, weights", "beam: filter": "bow tie"}),
        (
            "--kv 100 --kv-filter F0",
            {"corrections": ", ".join(EFFECTS), "beam: voltage": "100 kV", "beam: filter": "none"},
        ),
        ("--corrections none --anti-scatter-grid", {"corrections": "none", "beam: anti-scatter grid": "yes"}),
        ("--corrections lag,scatter --imager imager.toml", {"corrections": "scatter, lag"}),
    ],
)
def test_info_shows_the_beam_and_what_would_be_corrected(scan, capsys, flags, expected):
    assert main(["info", scan, *COARSE, *flags.split()]) == 0
    rows = dict(map(str.strip, line.split("  ", 1)) for line in capsys.readouterr().out.splitlines() if line)
    assert {name: rows[name] for name in expected} == expected


@pytest.mark.parametrize("command", ["reconstruct", "batch"])
@pytest.mark.parametrize(("flags", "cause"), [("--corrections scater", "'scater'"), ("--imager no.toml", "no.toml")])
def test_a_bad_choice_is_refused_before_any_work(scan, tmp_path, capsys, command, flags, cause):
    assert cause in refusal(capsys, main([command, scan, "-o", "out", *flags.split()]))
    assert not (tmp_path / "out").exists()


def test_workers_elsewhere_find_the_imagers_file(scan, tmp_path):
    (only,) = find_jobs(build_parser().parse_args(["batch", str(scan), "-o", "out", "--imager", "imager.toml"]))
    assert only.imager == tmp_path.resolve() / "imager.toml"


def test_a_corrected_run_records_its_values_and_resumes_to_the_same_result(scan, tmp_path, monkeypatch, capsys):
    flags, write = [*COARSE, "--imager", "imager.toml", "--corrections", "hardening,lag,weights"], job.write_checkpoint

    def write_and_keep(path, checkpoint, identity):
        write(path, checkpoint, identity)
        if not (tmp_path / "resumed.checkpoint.npz").exists() and checkpoint.levels_done > 1:
            shutil.copy(path, "resumed.checkpoint.npz")

    with monkeypatch.context() as patch:
        patch.setattr(job, "write_checkpoint", write_and_keep)
        assert main(["reconstruct", scan, "-o", "whole", *flags]) == 0
    assert main(["reconstruct", scan, "-o", "resumed", "--resume", *flags]) == 0
    assert "continuing after level" in capsys.readouterr().err
    whole = read_result("whole")
    np.testing.assert_allclose(read_result("resumed").volume, whole.volume, atol=2e-5)
    assert whole.metrics["corrections"]["applied"] == ["hardening", "lag", "weights"]
    assert "0.001, 0, 0 (stated)" in (tmp_path / "whole" / "report.html").read_text("utf-8")


def test_calibrate_writes_and_prints_what_was_found_and_overwrites_on_request(scan, monkeypatch, capsys):
    def calibrate(scan, *, progress, threads):
        if scan.beam.kv is None:
            raise InputError("no voltage")
        return Imager(kv=scan.beam.kv, glare=(0.04, 0.02, 0.01))

    monkeypatch.setattr("rtk_dynamic.pipeline.correcting.calibrate", calibrate)
    command = ["calibrate", scan, "-o", "imager.toml", "--threads", "1"]
    assert "--overwrite" in refusal(capsys, main([*command, "--kv", "100"]))
    assert "no voltage" in refusal(capsys, main([*command, "--overwrite"]))
    assert "overlaps the input" in refusal(capsys, main(["calibrate", scan, "-o", scan / "imager.toml"]))
    assert read_imager("imager.toml") == IMAGER
    assert main([*command, "--overwrite", "--kv", "100"]) == 0
    assert read_imager("imager.toml") == Imager(kv=100, glare=(0.04, 0.02, 0.01))
    assert "0.04, 0.02, 0.01" in capsys.readouterr().out
