"""The module's script, called as Slicer calls it, and the child process behind it."""

import os
import re
import signal
import subprocess
import sys
import sysconfig
import time
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import psutil
import pytest
from made_results import write_tiny_scan

from rtk_dynamic import read_image, read_result, to_hounsfield
from rtk_dynamic.methods import preset_names
from rtk_dynamic.projectors.backends import BACKENDS

MODULE = Path(__file__).parents[2] / "rtk_dynamic" / "slicer_module"
PROGRAM = Path(sysconfig.get_path("scripts"), "rtk-dynamic")
PARAMETERS = {
    each.findtext("name"): each for each in ElementTree.parse(MODULE / "RTKDynamic.xml").iterfind("*/*[longflag]")
}
PATIENCE = 60  # seconds, after which a process that should have ended counts as hung
posix = pytest.mark.skipif(os.name != "posix", reason="the stand-in programs are scripts")


@pytest.fixture
def helpers(monkeypatch):
    monkeypatch.syspath_prepend(MODULE)
    import RTKDynamicLib

    return RTKDynamicLib


def command(**values):
    """Slicer passes each parameter that has a value, as two words; a switch as one word, if it is on."""
    words = [sys.executable, MODULE / "RTKDynamic.py"]
    for name, parameter in PARAMETERS.items():
        value, flag = str(values.pop(name, parameter.findtext("default", ""))), f"--{parameter.findtext('longflag')}"
        words += [flag] * (value == "true") if parameter.tag == "boolean" else [flag, value] * bool(value)
    assert not values
    return words


def stand_in(folder, body):
    (folder / "program").write_text(f"#!{sys.executable}\nimport os, sys, time\n{body}\n")
    (folder / "program").chmod(0o755)
    return folder / "program"


def test_slicer_can_find_the_module_and_its_choices_exist():
    assert (MODULE / "RTKDynamic.py").read_text().startswith("#!")
    assert [path.name for path in MODULE.glob("*.py")] == ["RTKDynamic.py"]  # Slicer would load any other as a module
    choices = {name: {each.text for each in PARAMETERS[name].iter("element")} for name in ("preset", "backend")}
    assert choices["preset"] <= set(preset_names()) and choices["backend"] == set(BACKENDS)


def test_the_helpers_need_only_the_standard_library_to_load():
    subprocess.run([sys.executable, "-S", "-c", "import RTKDynamicLib"], cwd=MODULE, check=True)


@pytest.mark.filterwarnings("ignore:water is estimated")
def test_a_run_reports_progress_and_fills_slicers_files(tmp_path):
    scan = write_tiny_scan(tmp_path / "a scan")
    files = {"volume": tmp_path / "v.mha", "uncorrected": tmp_path / "u.mha", "amplitudes": tmp_path / "a.csv"}
    words = command(
        folder=scan,
        result=tmp_path / "result",
        spacing=16,
        quality="fast",
        overwrite="true",
        flags="--size 20,16,12",
        **files,
    )
    launcher = {"APPLAUNCHER_LEVEL": "1", "APPLAUNCHER_0_PATH": str(PROGRAM.parent), "PATH": "/Slicer/bin"}
    words += ["--returnparameterfile", tmp_path / "returned"]
    child = subprocess.run(words, env=os.environ | launcher, capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
    fractions = [float(text) for text in re.findall("<filter-progress>(.*)</filter-progress>", child.stdout)]
    assert fractions == sorted(fractions) and fractions[0] == 0 and fractions[-1] == 1 and len(set(fractions)) > 2
    assert b"DimSize = 20 16 12" in files["volume"].read_bytes()
    assert files["amplitudes"].read_bytes() == (tmp_path / "result" / "amplitudes.csv").read_bytes()
    result = read_result(tmp_path / "result")
    for name, attenuation in {"volume": result.volume, "uncorrected": result.static}.items():
        values, grid = read_image(files[name])
        assert grid == result.grid and np.allclose(values, to_hounsfield(result, attenuation), atol=0.01)
    (line,) = (tmp_path / "returned").read_text("utf-8").splitlines()
    assert line.startswith("warnings = ") and all(each in line for each in result.metrics["warnings"])


@posix
@pytest.mark.parametrize(
    ("said", "shown"),
    [
        ([], "none"),
        (["note: starting afresh", "warning: It folds."], "It folds."),
        (["warning: A = B.", "warning: 5 µm."], "(1 of 2) A = B. (2 of 2) 5 µm."),
    ],
)
def test_the_warnings_of_a_successful_run_come_back_to_the_panel(said, shown, tmp_path):
    (declared,) = ElementTree.parse(MODULE / "RTKDynamic.xml").iterfind("*/string[channel='output']")
    assert declared.find("longflag") is None  # or Slicer would take it for an input
    program = stand_in(tmp_path, f"print(*{said!r}, sep='\\n', file=sys.stderr)")
    words = command(folder="scan", result="result", program=program)
    subprocess.run([*words, "--returnparameterfile", tmp_path / "returned"], check=True)
    assert (tmp_path / "returned").read_text("utf-8") == f"{declared.findtext('name')} = {shown}\n"


@posix
def test_the_panels_defaults_overrule_nothing_and_attenuation_can_be_had(tmp_path):
    (tmp_path / "volume.mha").write_text("as it is")
    values = {"folder": "scan", "result": tmp_path, "program": stand_in(tmp_path, "print(*sys.argv)")}
    words = command(**values, units="attenuation", volume=tmp_path / "node.mha")
    assert "--patient-position" not in subprocess.run(words, capture_output=True, text=True, check=True).stderr
    assert (tmp_path / "node.mha").read_text() == "as it is"
    assert b"--patient-position=FFS" in subprocess.run(command(**values, position="FFS"), capture_output=True).stderr


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"folder": ""}, "choose a scan"),
        ({"folder": "."}, "choose a scan"),
        ({"result": "."}, "choose a scan and a result folder"),
        ({"program": "nowhere"}, "nowhere was not found"),
        ({}, "holds no XVI scan"),
    ],
)
def test_a_failure_is_one_line(values, cause, tmp_path):
    (tmp_path / "scan").mkdir()
    words = command(**{"folder": tmp_path / "scan", "result": tmp_path / "result", "program": PROGRAM} | values)
    child = subprocess.run(words, capture_output=True, text=True)
    assert child.returncode == 1 and child.stderr.count("\n") == 1 and cause in child.stderr


@posix
def test_the_child_gets_the_environment_from_before_slicer(helpers, tmp_path, monkeypatch):
    program = stand_in(tmp_path, "for pair in os.environ.items(): print(*pair, sep='=')")
    for name in ("PYTHONHOME", "PYTHONPATH", "ITK_AUTOLOAD_PATH", "LD_LIBRARY_PATH", "QT_PLUGIN_PATH", "SLICER_HOME"):
        monkeypatch.setenv(name, "/Slicer/lib")
    libraries = f"/cuda/lib:{sysconfig.get_config_var('LIBDIR')}"
    for name, value in {"APPLAUNCHER_LEVEL": "1", "APPLAUNCHER_0_LD_LIBRARY_PATH": libraries, "OWN": "kept"}.items():
        monkeypatch.setenv(name, value)
    lines = helpers.reconstruct("scan", "result", program=program)
    assert {f"LD_LIBRARY_PATH={libraries}", "OWN=kept"} <= set(lines)
    assert not [line for line in lines if "/Slicer/lib" in line or "APPLAUNCHER" in line]


@posix
def test_an_exception_from_progress_ends_a_silent_child(helpers, tmp_path):
    finished, children = tmp_path / "finished", []
    body = f"print('progress 0.5', os.getpid(), flush=True); time.sleep({PATIENCE}); open({str(finished)!r}, 'w')"
    program = stand_in(tmp_path, body)

    def progress(fraction, stage):
        if fraction:
            children.append(psutil.Process(int(stage)))
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        helpers.reconstruct("scan", "result", program=program, progress=progress)
    assert not children[0].is_running() and not finished.exists()


def ends_in_time(process):
    """An orphan may stay a zombie, where nothing collects it. One that runs on is killed, so that no test hangs."""
    deadline = time.monotonic() + PATIENCE
    try:
        while process.status() != psutil.STATUS_ZOMBIE:
            if time.monotonic() > deadline:
                process.kill()
                return False
            time.sleep(0.05)
    except psutil.NoSuchProcess:
        pass
    return True


@posix
@pytest.mark.parametrize("ending", ["SIGTERM", "SIGKILL"])
def test_ending_the_module_ends_the_reconstruction(ending, tmp_path):
    words = command(folder=write_tiny_scan(tmp_path / "scan"), result=tmp_path / "result", program=PROGRAM)
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True) as module:
        next(line for line in module.stdout if "<filter-comment>" in line)
        (child,) = psutil.Process(module.pid).children()
        module.send_signal(getattr(signal, ending))
        ended = {"module": ends_in_time(psutil.Process(module.pid)), "reconstruction": ends_in_time(child)}
    assert all(ended.values()), ended
    assert not (tmp_path / "result").exists()
