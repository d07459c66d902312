"""`doctor` and the choice of a back end, on made-up installations of ITK's wheels."""

import re
import sys
from base64 import urlsafe_b64encode
from ctypes.util import find_library
from hashlib import sha256
from importlib.metadata import distributions

import pytest

from rtk_dynamic import InputError, MotionForwardProjectionFilter
from rtk_dynamic.cli.commands import doctor
from rtk_dynamic.cli.main import main
from rtk_dynamic.io.scanners.rtk.projections import check_files, read_projections
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.projectors.rtk import devices, installation
from rtk_dynamic.projectors.trial import trial

INDEX = "itk/Configuration/RTKConfig.py"


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Writes what pip would, with CUDA's libraries but no device present."""
    monkeypatch.setattr(installation, "distributions", lambda: distributions(path=[str(tmp_path)]))
    monkeypatch.setattr(installation, "cuda_devices", lambda: 0)
    monkeypatch.setattr(installation, "_loads", lambda library: True)
    (tmp_path / INDEX).parent.mkdir(parents=True)

    def wheel(name, version, *requirements):
        folder = tmp_path / f"{name.replace('-', '_')}-{version}.dist-info"
        folder.mkdir()
        lines = [f"Name: {name}", f"Version: {version}", *(f"Requires-Dist: {each}" for each in requirements)]
        (folder / "METADATA").write_text("\n".join(lines))
        if "rtk" in name:
            (tmp_path / INDEX).write_text(name)
            digest = urlsafe_b64encode(sha256(name.encode()).digest()).decode().rstrip("=")
            (folder / "RECORD").write_text(f"{INDEX},sha256={digest},{len(name)}\n")

    wheel("itk", "5.4.7")
    return wheel


def report(capsys, *flags):
    status, (out, err) = main(["doctor", *flags]), capsys.readouterr()
    return status, {line[: line.index("  ")]: line[line.index("  ") :].strip() for line in out.splitlines()}, err


def test_this_installation_is_sound(capsys):
    status, rows, errors = report(capsys)
    assert (status, errors) == (0, "")
    assert rows["itk"].startswith("5.") and int(rows["threads"]) >= 1 and rows["back end rtk"] == "installed"


def test_two_rtk_wheels_are_a_broken_mix(install, capsys):
    install("itk-rtk", "2.7.0")
    install("itk-rtk-cuda124", "2.7.0")
    status, rows, errors = report(capsys)
    assert status == 1 and "itk-rtk and itk-rtk-cuda124 overwrite each other's files" in errors
    assert rows["back end fused"] == "installed" and rows["back end rtk"].startswith("unavailable")
    with pytest.raises(InputError, match="pip uninstall itk-rtk itk-rtk-cuda124"):
        backend_named("rtk")


@pytest.mark.parametrize("damage", [lambda path: path.unlink(), lambda path: path.write_text("the other wheel's")])
def test_what_uninstalling_the_other_wheel_leaves_is_found(install, damage, tmp_path, capsys):
    install("itk-rtk", "2.7.0")
    assert report(capsys)[0] == 0
    damage(tmp_path / INDEX)
    assert "--force-reinstall --no-deps itk-rtk" in report(capsys)[2]


def test_wheels_of_versions_that_do_not_fit_are_found(install, capsys):
    install("itk-rtk-cuda124", "2.7.0", "itk-cudacommon-cuda124==1.1.*", "itk==5.4.*")
    assert "itk-cudacommon-cuda124 1.1.*, which is missing" in report(capsys)[2]
    install("itk-cudacommon-cuda124", "2.1.0")
    assert report(capsys)[2].count("error") == 1 and "1.1.*, which is 2.1.0" in report(capsys)[2]


@pytest.mark.parametrize(("wheel", "cause"), [("itk-rtk", "CUDA wheel is not"), ("itk-rtk-cuda124", "no CUDA device")])
def test_asking_for_cuda_without_it_says_what_is_missing(install, wheel, cause, capsys):
    install(wheel, "2.7.0")
    with pytest.raises(InputError, match=f"rtk-cuda cannot run: .*{cause}"):
        backend_named("rtk-cuda")
    status, rows, _ = report(capsys)
    assert status == 0 and cause in rows["back end rtk-cuda"]


@pytest.mark.skipif(sys.platform != "linux", reason="the libraries' names are known for Linux")
@pytest.mark.parametrize(
    ("missing", "remedy", "needless"),
    [("libcufft.so.11", "CUDA 12 toolkit", "driver"), ("libcuda.so.1", "NVIDIA's driver", "toolkit")],
)
def test_the_cuda_wheel_without_its_libraries_is_broken_for_the_cpu_too(
    install, missing, remedy, needless, monkeypatch, capsys
):
    monkeypatch.setattr(installation, "_loads", lambda library: library != missing)
    install("itk-rtk-cuda124", "2.7.0")
    status, rows, errors = report(capsys)
    assert status == 1 and f"and {missing} cannot be loaded" in errors and remedy in errors and needless not in errors
    assert rows["back end fused"] == "installed" and rows["back end rtk"].startswith("unavailable")
    with pytest.raises(InputError, match=f"rtk cannot run: .*{missing}"):
        backend_named("rtk")

    class WithoutRtk:
        def __getattr__(self, name):
            raise ImportError(f"{missing}: cannot open shared object file")

    process = MotionForwardProjectionFilter.New()
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "itk", WithoutRtk())
        for needs_rtk in (lambda: process.SetGeometry(None), lambda: check_files([]), lambda: read_projections([], {})):
            with pytest.raises(InputError, match="needs CUDA's own libraries even on the CPU"):
                needs_rtk()


@pytest.mark.skipif(sys.platform != "linux", reason="the libraries' names are known for Linux")
def test_any_command_that_itk_fails_for_lack_of_cuda_names_the_remedy(install, monkeypatch, capsys):
    def run(options):
        raise ImportError(f"{library}: cannot open shared object file: No such file or directory")

    monkeypatch.setattr(doctor, "run", run)
    monkeypatch.setattr(installation, "_loads", lambda library: False)
    install("itk-rtk-cuda124", "2.7.0")
    library = "libcudart.so.12"
    assert main(["doctor"]) == 1 and "install the CUDA 12 toolkit" in capsys.readouterr().err
    library = "libother.so"
    with pytest.raises(ImportError):
        main(["doctor"])


def test_only_the_cuda_wheel_needs_those_libraries(install, monkeypatch, capsys):
    monkeypatch.setattr(installation, "_loads", lambda library: False)
    install("itk-rtk", "2.7.0")
    assert report(capsys)[0] == 0


def test_a_library_is_looked_for_as_the_loader_does():
    assert installation._loads(find_library("m") or "kernel32") and not installation._loads("libnothing.so.12")


def test_the_cuda_back_end_says_that_it_is_the_slower_one(install, monkeypatch, capsys):
    install("itk-rtk-cuda124", "2.7.0")
    monkeypatch.setattr(installation, "cuda_devices", lambda: 1)
    monkeypatch.setattr(devices, "Cuda", devices.Cpu)
    assert re.fullmatch("installed .*warps on the CPU.*slower than fused.", report(capsys)[1]["back end rtk-cuda"])
    with pytest.warns(UserWarning, match="warps on the CPU.*slower than fused"):
        backend_named("rtk-cuda")


def test_the_check_runs_a_back_end_in_a_child_process(install, capsys):
    _, rows, errors = report(capsys, "--check")
    assert rows["back end fused"] == "works" and "RTK is not installed" in errors
    assert "no back end 'other'" in doctor._failure("other")


def test_the_trial_passes_rtk_and_fails_a_projector_that_adds_nothing(monkeypatch):
    from rtk_dynamic.projectors.rtk import rays

    assert trial("rtk") is None
    monkeypatch.setattr(rays, "output_of", lambda projector: projector.GetInput(0))
    assert "measures 0 and 0 mm" in trial("rtk")
