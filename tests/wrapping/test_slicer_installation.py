"""The two ways in which the module reaches a user: pip, and Slicer's build of an extension."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest
from test_slicer_module import MODULE, posix, stand_in

ROOT = Path(__file__).parents[2]
NEEDED = {path.relative_to(MODULE) for pattern in ("*.py", "*.xml") for path in MODULE.rglob(pattern)}

# As much of Slicer's own files as an extension with a scripted command-line module meets.
SLICER_CONFIG = """
set(Slicer_CLIMODULES_BIN_DIR cli-modules)
set(Slicer_INSTALL_CLIMODULES_BIN_DIR cli-modules)
foreach(name USE_FILE EXTENSION_GENERATE_CONFIG EXTENSION_CPACK)
  set(Slicer_${name} "${CMAKE_CURRENT_LIST_DIR}/empty.cmake")
endforeach()
function(SlicerMacroBuildScriptedCLI keyword name)
  file(COPY ${name}.py ${name}.xml DESTINATION "${CMAKE_BINARY_DIR}/cli-modules")
  install(FILES ${name}.py ${name}.xml DESTINATION cli-modules COMPONENT Runtime)
endfunction()
"""


def output(*words, **settings):
    child = subprocess.run(words, capture_output=True, text=True, **settings)
    assert child.returncode == 0, child.stderr
    return child.stdout


def files_of(package):
    files = (path.relative_to(package) for path in package.rglob("[!.]*") if path.is_file())
    return {path for path in files if "__pycache__" not in path.parts}


def assert_complete(folder):
    assert {path.relative_to(folder) for path in folder.rglob("*")} >= NEEDED
    assert "<title>RTK Dynamic</title>" in output(sys.executable, "-S", "-E", folder / "RTKDynamic.py", "--xml")


@posix
def test_a_wheel_holds_every_file_and_its_module_and_command_find_each_other(tmp_path):
    source, prefix = tmp_path / "source", tmp_path / "prefix"
    shutil.copytree(ROOT / "rtk_dynamic", source / "rtk_dynamic", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    packages = Path(sysconfig.get_path("purelib", "posix_prefix", {"base": prefix}))
    offline = "--no-deps", "--no-index", "--no-build-isolation"
    output(sys.executable, "-m", "pip", "install", *offline, "--no-compile", "--target", packages, source)
    left_out = files_of(ROOT / "rtk_dynamic") - files_of(packages / "rtk_dynamic")
    assert left_out == {Path("slicer_module/CMakeLists.txt")}  # the report's scripts, for one, must not be
    environment = os.environ | {"PYTHONPATH": str(packages)}
    folder = Path(output(sys.executable, "-m", "rtk_dynamic", "slicer", cwd=tmp_path, env=environment).strip())
    assert folder.is_relative_to(packages.resolve())
    assert_complete(folder)

    (prefix / "bin").mkdir()
    stand_in(tmp_path, "print('found')").rename(prefix / "bin" / "rtk-dynamic")
    script = "import RTKDynamicLib; print(*RTKDynamicLib.reconstruct('scan', 'result'))"
    environment = os.environ | {"PATH": str(tmp_path), "RTK_DYNAMIC_PROGRAM": ""}
    assert output(sys.executable, "-c", script, cwd=folder, env=environment) == "found\n"


@pytest.mark.skipif(not all(map(shutil.which, ("cmake", "make", "c++"))), reason="needs CMake and a compiler")
def test_the_extension_builds_and_installs_the_module_with_its_library(tmp_path):
    (tmp_path / "SlicerConfig.cmake").write_text(SLICER_CONFIG)
    (tmp_path / "empty.cmake").touch()
    output("cmake", "-S", ROOT / "wrapping", "-B", tmp_path / "build", f"-DSlicer_DIR={tmp_path}")
    output("cmake", "--build", tmp_path / "build")
    output("cmake", "--install", tmp_path / "build", "--prefix", tmp_path / "installed", "--component", "Runtime")
    for tree in ("build", "installed"):
        assert_complete(tmp_path / tree / "cli-modules")
