import csv
import os
import shutil
from argparse import Namespace
from pathlib import Path

import numpy as np
import psutil
import pytest
from distributed import Client, LocalCluster
from made_results import TINY, contents, refusal, write_tiny_scan
from xvi_export import PATIENT, UID, his_path

from rtk_dynamic import read_result
from rtk_dynamic.cli.main import main
from rtk_dynamic.cli.runners import DIED, run_here
from rtk_dynamic.io.scanners.labels import scan_label


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    """Two good scans and, between them, one without angles."""
    root = tmp_path_factory.mktemp("archive")
    scans = [
        write_tiny_scan(root / folder / "IMAGES" / f"img_{UID}", seed)
        for seed, folder in enumerate(["A", PATIENT["LastName"], f"patient_{PATIENT['ID']}"])
    ]
    (scans[1] / "_Frames.xml").write_text("<ProjectionSet><Fra")
    return root, scans


@pytest.fixture(scope="module")
def finished(archive, tmp_path_factory):
    root, out = archive[0], tmp_path_factory.mktemp("out")
    before = contents(root)
    assert main(["batch", root, "-o", out, *TINY]) == 1
    assert contents(root) == before
    return out


def summary(out):
    return list(csv.DictReader((out / "summary.csv").read_text("utf-8").splitlines()))


def test_a_bad_scan_is_listed_and_the_rest_are_done(archive, finished):
    rows = summary(finished)
    assert [row["result"] for row in rows] == [scan_label(scan) for scan in archive[1]]
    assert [row["status"] for row in rows] == ["done", "failed", "done"]
    assert "_Frames.xml" in rows[1]["message"]
    assert {path.name for path in finished.iterdir()} == {rows[0]["result"], rows[2]["result"], "summary.csv"}
    after = read_result(finished / rows[2]["result"]).metrics["residual_rms"]["after"]
    assert float(rows[2]["residual_after"]) == pytest.approx(after, rel=1e-3)


def test_a_second_run_skips_and_names_nobody(archive, finished, tmp_path, capfd):
    out = shutil.copytree(finished, tmp_path / "out")
    assert main(["batch", archive[0], "-o", out, *TINY]) == 1
    assert [row["status"] for row in summary(out)] == ["skipped", "failed", "skipped"]
    said, files = "".join(capfd.readouterr()), contents(out)
    assert "0 done, 2 skipped, 1 failed" in said
    written = f"{said}{list(files)}".encode() + b"".join(files.values())
    assert not [secret for secret in (*PATIENT.values(), UID) if secret.encode() in written]

    assert main(["batch", archive[1][2].parents[1], "-o", out, "--show-paths"]) == 0
    assert [(row["status"], row["scan"]) for row in summary(out)] == [("skipped", str(archive[1][2]))]


def test_a_name_follows_the_content_and_not_the_path(archive, tmp_path):
    copy = shutil.copytree(archive[1][0], tmp_path / "elsewhere")
    (copy / "Thumbs.db").write_text("stray")
    assert scan_label(copy) == scan_label(archive[1][0]) != scan_label(archive[1][2])
    his_path(copy, 5).unlink()
    assert scan_label(copy) != scan_label(archive[1][0])


def test_refusals(archive, tmp_path, capsys):
    root = archive[0]
    assert "overlaps the input" in refusal(capsys, main(["batch", root, "-o", root / "out"]))
    (tmp_path / "empty").mkdir()
    assert "no XVI scan" in refusal(capsys, main(["batch", tmp_path / "empty", "-o", tmp_path / "out"]))
    assert not (root / "out").exists() and not (tmp_path / "out").exists()


class Crash:
    """Ends the child process that receives it."""

    def __reduce__(self):
        return os._exit, (9,)


def test_a_dead_process_fails_its_own_scan_only(finished):
    result = finished / summary(finished)[0]["result"]
    outcomes = [
        outcome for _, outcome in run_here([Namespace(scan=Crash()), Namespace(output=result, overwrite=False)])
    ]
    assert [(outcome.status, outcome.error) for outcome in outcomes] == [("failed", DIED), ("done", "")]


def die_after_a_checkpoint(notes):
    """Run on every worker. The first to store a checkpoint is killed, with its scan half done."""
    from rtk_dynamic.cli import job

    write = job.write_checkpoint

    def write_and_die(path, *arguments):
        write(path, *arguments)
        try:
            Path(notes, "killed").touch(exist_ok=False)
        except FileExistsError:
            return
        psutil.Process().kill()

    job.write_checkpoint = write_and_die


def test_a_cluster_finishes_although_a_worker_is_killed(archive, finished, tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
        client.run(die_after_a_checkpoint, tmp_path)
        assert main(["batch", archive[0], "-o", tmp_path / "out", "--scheduler", cluster.scheduler_address, *TINY]) == 1
    assert (tmp_path / "killed").exists()
    rows = summary(tmp_path / "out")
    assert [row["status"] for row in rows] == ["done", "failed", "done"]
    assert {path.name for path in (tmp_path / "out").iterdir()} == {path.name for path in finished.iterdir()}
    for name in (rows[0]["result"], rows[2]["result"]):
        there, here = read_result(tmp_path / "out" / name), read_result(finished / name)
        np.testing.assert_allclose(there.volume, here.volume, atol=2e-5)
