import csv
import errno
import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from made_results import contents, thorax_result

from rtk_dynamic import Grid, InputError, read_result, write_result
from rtk_dynamic.io.results import folder as results
from rtk_dynamic.motion.model import still

SAMPLE = Path(__file__).parents[2] / "samples" / "result-v1"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(SAMPLE, tmp_path / "résultat 1")


def test_version_1_opens():
    result = read_result(SAMPLE)
    assert result.grid == Grid((4, 3, 2), (1, 2, 3), (-1, 0, 5))
    assert result.volume[1, 2, 3] == 23 and result.static[1, 2, 3] == 11.5
    assert (result.frame_of_reference, result.motion.names, result.motion.tissue) == ("lps", ("breathing",), 0.019)
    assert result.times.tolist() == [0, 0.5, 1]
    assert result.metrics["residual_rms"] == {"before": 2, "after": 1}
    np.testing.assert_allclose(result.track([[0, 0, 0]], 0)[:, 0], [[0, 0, 0], [-1, -2, -3], [-2, -4, -6]], atol=1e-3)


@pytest.mark.parametrize("changes", [{}, {"motion": still(100), "times": None, "frame_of_reference": "rtk"}])
def test_what_is_written_comes_back(tmp_path, changes):
    result = replace(thorax_result(), **changes)
    write_result(result, tmp_path / "new" / "result")
    back = read_result(tmp_path / "new" / "result")
    for name in ("grid", "volume", "static", "times", "frame_of_reference", "metrics"):
        np.testing.assert_equal(getattr(back, name), getattr(result, name))
    for name in ("lattice", "modes", "amplitudes", "names", "tissue"):
        np.testing.assert_equal(getattr(back.motion, name), getattr(result.motion, name))


def test_tables_and_json_suit_other_programs(tmp_path):
    result = thorax_result()
    metrics = {"a": np.float32(0.5), "b": [np.nan], "c": np.arange(2)}
    write_result(replace(result, motion=replace(result.motion, names=("=1+1, é",)), metrics=metrics), tmp_path)
    header, *rows = csv.reader((tmp_path / "amplitudes.csv").read_text("utf-8").splitlines())
    assert header == ["frame", "time_s", "'=1+1, é"]
    np.testing.assert_array_equal(np.array(rows, float), np.c_[range(100), result.times, result.motion.amplitudes])
    stored = json.loads((tmp_path / "metrics.json").read_text())
    assert stored == {"format_version": 1, "a": 0.5, "b": [None], "c": [0, 1]}


def test_a_result_is_replaced_only_on_request(folder):
    with pytest.raises(InputError, match="exists already"):
        write_result(thorax_result(), folder)
    assert contents(folder) == contents(SAMPLE)
    write_result(thorax_result(), folder, overwrite=True)
    assert len(read_result(folder).motion) == 100


@pytest.mark.parametrize("where", [".", "résultat 1"])
def test_other_files_are_never_deleted(folder, where):
    (folder.parent / where / "thesis.tex").write_text("years of work")
    before = contents(folder.parent)
    with pytest.raises(InputError, match="a result"):
        write_result(thorax_result(), folder.parent / where, overwrite=True)
    assert contents(folder.parent) == before


def test_a_full_disk_leaves_the_earlier_result(folder, monkeypatch):
    def full(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(results, "write_amplitudes", full)
    with pytest.raises(InputError, match=r"résultat 1.*no space left"):
        write_result(thorax_result(), folder, overwrite=True)
    assert contents(folder) == contents(SAMPLE) and list(folder.parent.iterdir()) == [folder]


@pytest.mark.parametrize("name", ["motion.npz", "volume.mha", "static.mha", "metrics.json"])
@pytest.mark.parametrize("kept", [None, 0, 0.5, 0.95])
def test_a_missing_or_cut_file_is_named(folder, name, kept):
    data = (folder / name).read_bytes()
    (folder / name).unlink()
    if kept is not None:
        (folder / name).write_bytes(data[: int(kept * len(data))])
    with pytest.raises(InputError, match=name):
        read_result(folder)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"format_version": 2}, "version 2"),
        ({"format": "other"}, "not a motion file"),
        ({"amplitudes": [[np.nan]] * 3}, "NaN"),
        ({"times": [0, 1]}, "times"),
        ({"names": np.array([{}], object)}, "damaged"),
    ],
)
def test_a_wrong_motion_file_is_refused(folder, changes, cause):
    with np.load(SAMPLE / "motion.npz") as arrays:
        np.savez(folder / "motion.npz", **dict(arrays) | changes)
    with pytest.raises(InputError, match=f"motion.npz: .*{cause}"):
        read_result(folder)
