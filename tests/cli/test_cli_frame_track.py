import csv
import io
import shutil
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from made_results import contents, refusal, thorax_result, with_corrections

from rtk_dynamic import write_result
from rtk_dynamic.cli.console import progress_bar
from rtk_dynamic.cli.main import attach_negative_lists, build_parser, main
from rtk_dynamic.io.images.files import read_image
from rtk_dynamic.phantoms.thorax import Thorax


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_result(thorax_result(), "result")
    (tmp_path / "points.csv").write_text("x,y,z\n-80,12,-18\n0,76,0\n")


def modules_loaded_by(*commands):
    script = (
        "import sys, contextlib\nfrom rtk_dynamic.cli.main import main\n"
        f"for command in {commands!r}:\n    with contextlib.suppress(SystemExit): assert main(command.split()) == 0\n"
        "print(*sys.modules)"
    )
    return set(
        subprocess.run([sys.executable, "-c", script], check=True, capture_output=True, text=True).stdout.split()
    )


def test_help_loads_nothing_heavy():
    assert not modules_loaded_by("--help", "reconstruct --help") & {"numpy", "itk", "numba", "PIL"}


def test_frame_and_track_load_no_compiled_toolkit():
    loaded = modules_loaded_by("frame result 3 -o f.mha", "track result --points points.csv --frame 0 -o t.csv")
    assert "numpy" in loaded and not loaded & {"itk", "numba"}


def test_frame_shows_that_frame_and_replaces_its_file():
    truth = [Thorax([0, 1]).volume(frame, thorax_result().grid) for frame in (0, 1)]
    for frame, state in ((0, 0), (10, 1)):
        assert main(["frame", "result", str(frame), "-o", "frame.mha"]) == 0
        volume, grid = read_image("frame.mha")
        assert grid == thorax_result().grid
        assert np.std(volume - truth[state]) < 0.5 * np.std(volume - truth[1 - state])


@pytest.mark.parametrize(("flags", "tissue"), [(["--hu"], 0), (["--water", "0.02"], -50)])
def test_frame_in_hounsfield_units(flags, tissue, capsys):
    assert main(["frame", "result", "0", "-o", "frame.mha", *flags]) == 0
    volume, _ = read_image("frame.mha")
    assert volume[0, 0, 0] == -1000 and volume[2, 17, 21] == pytest.approx(tissue, abs=3)
    assert ("estimated" in capsys.readouterr().err) == ("--hu" in flags)


@pytest.mark.parametrize(("flags", "tissue"), [(["--hu"], -50), (["--water", "0.019"], 0)])
def test_a_corrected_result_brings_its_water(flags, tissue, capsys):
    write_result(with_corrections(thorax_result()), "corrected")
    assert main(["frame", "corrected", "0", "-o", "frame.mha", *flags]) == 0
    assert read_image("frame.mha")[0][2, 17, 21] == pytest.approx(tissue, abs=3) and not capsys.readouterr().err


def test_track_needs_only_the_motion(tmp_path):
    for name in ("volume.mha", "static.mha"):
        (tmp_path / "result" / name).unlink()
    assert main(["track", "result", "--points", "points.csv", "--frame", "0", "-o", "tracks.csv"]) == 0
    table = np.genfromtxt("tracks.csv", delimiter=",", names=True)
    assert table.dtype.names == ("frame", "point", "x", "y", "z")
    assert table[["frame", "point"]].tolist() == [(frame, point) for frame in range(100) for point in range(2)]
    np.testing.assert_allclose(list(table[20])[2:], Thorax([1]).tracks()[0, 0], atol=0.2)


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("frame result 100 -o f.mha", "from 0 to 99"),
        ("frame result -1 -o f.mha", "from 0 to 99"),
        ("frame nothing 0 -o f.mha", "nothing: no such folder"),
        ("frame . 0 -o f.mha", "not a result"),
        ("frame result 0 -o result/volume.mha", "overlaps the input"),
        ("frame result 0 -o nowhere/f.mha", "does not exist"),
        ("frame result 0 -o f.mha --water 0.19", "per mm"),
        ("track result --points points.csv --frame 0 -o points.csv", "overlaps the input"),
        ("track result --points absent.csv --frame 0 -o t.csv", "absent.csv"),
        ("report result -o result/metrics.json", "overlaps the input"),
    ],
)
def test_mistakes_get_one_line_and_change_nothing(tmp_path, capsys, command, cause):
    before = contents(tmp_path)
    assert cause in refusal(capsys, main(command.split()))
    assert contents(tmp_path) == before


def test_errors_do_not_name_the_patient(capsys):
    shutil.copytree("result", "patient_QM907311/result", ignore=shutil.ignore_patterns("static.mha"))
    line = refusal(capsys, main(["frame", "patient_QM907311/result", "0", "-o", "f.mha"]))
    assert "static.mha" in line and "QM907311" not in line


def test_lists_of_numbers(capsys):
    words = ["reconstruct", "s", "-o", "r", "--origin", "-1.5,2,-3", "--spacing", "2", "--size=4,5,6"]
    options = build_parser().parse_args(attach_negative_lists(words))
    assert (options.origin, options.spacing, options.size) == ((-1.5, 2, -3), 2, (4, 5, 6))
    with pytest.raises(SystemExit, match="2"):
        main(["reconstruct", "s", "-o", "r", "--spacing", "1,5"])
    assert capsys.readouterr().err.count("\n") == 1


@pytest.mark.parametrize("terminal", [True, False])
def test_the_progress_bar_shows_on_a_terminal_only(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    with progress_bar() as progress:
        progress(0.0, "level 1")
        progress(0.5, "level 2")
    assert ("left" in screen.getvalue()) if terminal else not screen.getvalue()


def test_a_readers_warning_is_one_plain_line(tmp_path, capsys):
    write_result(replace(thorax_result(), frame_of_reference="rtk"), "result", overwrite=True)
    (tmp_path / "points.csv").write_text("l,p,s\n-80,12,-18\n")
    assert main(["track", "result", "--points", "points.csv", "--frame", "0", "-o", "tracks.csv"]) == 0
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("warning: points.csv")


@pytest.mark.parametrize(
    ("file", "text"),
    [
        ("p.csv", 'id,x,y,z,Name\n7,-80,12,-18,"=Tumour, ü"\n8,0,76,0,Spine\n'),
        ("p.txt", "=Tumour, ü\t-80\t12\t-18\nSpine\t0\t76\t0\n"),
        (
            "p.fcsv",
            '# CoordinateSystem = RAS\n# columns = id,r,a,s,label\na,80,-12,-18,"=Tumour, ü"\nb,0,-76,0,Spine\n',
        ),
        (
            "p.mrk.json",
            '{"markups": [{"controlPoints": [{"label": "=Tumour, ü", "position": [-80, 12, -18]},'
            '{"label": "Spine", "position": [0, 76, 0]}]}]}',
        ),
    ],
)
def test_reference_points_keep_their_names_and_get_times(tmp_path, capsys, file, text):
    (tmp_path / file).write_text(text, encoding="utf-8")
    assert main(f"track result --points {file} --frame reference --names --times -o t.csv".split()) == 0
    rows = list(csv.DictReader((tmp_path / "t.csv").read_text(encoding="utf-8").splitlines()))
    assert [(row["name"], float(row["time_s"])) for row in rows[20:22]] == [("'=Tumour, ü", 2), ("Spine", 2)]
    np.testing.assert_allclose([float(rows[20][axis]) for axis in "xyz"], Thorax([1]).tracks()[0, 0], atol=0.2)
    assert not capsys.readouterr().err


def test_a_point_outside_is_told_and_missing_times_are_refused(tmp_path, capsys):
    (tmp_path / "points.csv").write_text("x,y,z\n0,0,0\n0,-164,-310\n")
    assert main(["track", "result", "--points", "points.csv", "--frame", "0", "-o", "t.csv"]) == 0
    assert "warning: the volume does not hold point 1," in capsys.readouterr().err
    write_result(replace(thorax_result(), times=None), "result", overwrite=True)
    assert "no times" in refusal(
        capsys, main(["track", "result", "--points", "points.csv", "--frame", "0", "--times", "-o", "t.csv"])
    )


def test_markups_whose_columns_contradict_their_system_are_refused(tmp_path, capsys):
    (tmp_path / "p.fcsv").write_text("# CoordinateSystem = LPS\n# columns = id,r,a,s\na,80,-12,-18\n")
    assert "columns are RAS" in refusal(
        capsys, main(["track", "result", "--points", "p.fcsv", "--frame", "0", "-o", "t.csv"])
    )
