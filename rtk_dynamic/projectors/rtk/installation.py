"""What is installed of ITK, RTK and CUDA, found without loading ITK, which a broken mix of wheels could crash."""

import ctypes
import re
import sys
from base64 import urlsafe_b64encode
from fnmatch import fnmatch
from hashlib import sha256
from importlib.metadata import Distribution, distributions
from pathlib import Path

_RTK_WHEEL = re.compile(r"itk-rtk(-cuda\d+)?")
_RTK_INDEX = "itk/Configuration/RTKConfig.py"  # every RTK wheel has this file, each with its own content
# What RTK's Linux wheel for CUDA 12 is linked against and does not bring, as `readelf -d` lists it for version 2.7.0.
_CUDA_12_TOOLKIT = ("libcudart.so.12", "libcufft.so.11", "libcublas.so.12", "libcublasLt.so.12")
_DRIVER = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"

WARPS_ON_CPU = "it warps on the CPU, so with motion it will be slower than fused"


def itk_wheels() -> dict[str, Distribution]:
    """The installed ITK wheels by name. Of two with one name, the first on the path counts."""
    wheels: dict[str, Distribution] = {}
    for wheel in distributions():
        name = _normal(wheel.metadata["Name"] or "")
        if name.split("-")[0] == "itk":
            wheels.setdefault(name, wheel)
    return dict(sorted(wheels.items()))


def wheel_problems(wheels: dict[str, Distribution]) -> list[str]:
    """What is wrong with a mix of wheels, each with its remedy."""
    rtk = [name for name in wheels if _RTK_WHEEL.fullmatch(name)]
    if not rtk:
        return ["RTK is not installed; run pip install itk-rtk"]
    problems = []
    if len(rtk) > 1:
        problems.append(
            f"{' and '.join(rtk)} overwrite each other's files; run pip uninstall {' '.join(rtk)}, then install one"
        )
    elif not _is_intact(wheels[rtk[0]]):
        problems.append(
            f"another RTK wheel has replaced or removed files of {rtk[0]}; "
            f"run pip install --force-reinstall --no-deps {rtk[0]}"
        )
    for name, wheel in wheels.items():
        for requirement in wheel.requires or ():
            if pin := re.fullmatch(r"(itk[\w-]*) *\(?== *([\w.*]+)\)?", requirement):
                found = wheels.get(_normal(pin[1]))
                if found is None or not fnmatch(found.version, pin[2]):
                    state = "is missing" if found is None else f"is {found.version}"
                    problems.append(f'{name} needs {pin[1]} {pin[2]}, which {state}; run pip install "{requirement}"')
    if problem := library_problem(wheels):
        problems.append(problem)
    return problems


def library_problem(wheels: dict[str, Distribution]) -> str | None:
    """Which libraries the CUDA wheel lacks. Without them nothing of RTK loads, nor do ITK's readers and writers."""
    name = next((name for name in wheels if name.startswith("itk-rtk-cuda12")), None)
    if name is None or sys.platform != "linux":
        return None
    missing = [library for library in (*_CUDA_12_TOOLKIT, _DRIVER) if not _loads(library)]
    if not missing:
        return None
    remedies = []
    if missing != [_DRIVER]:
        remedies.append("install the CUDA 12 toolkit and add its libraries to LD_LIBRARY_PATH")
    if _DRIVER in missing:
        remedies.append("install NVIDIA's driver")
    return (
        f"{name} needs CUDA's own libraries even on the CPU, and {', '.join(missing)} cannot be loaded; "
        f"{', and '.join(remedies)}; or run pip uninstall {name}, then pip install --force-reinstall --no-deps itk-rtk"
    )


def cuda_devices() -> int:
    """The number of devices that NVIDIA's driver offers: 0 without a driver."""
    try:
        driver = ctypes.CDLL(_DRIVER)
    except OSError:
        return 0
    count = ctypes.c_int()
    return 0 if driver.cuInit(0) or driver.cuDeviceGetCount(ctypes.byref(count)) else count.value


def obstacle(*, cuda: bool) -> str | None:
    """Why RTK's projectors cannot run, if they cannot."""
    wheels = itk_wheels()
    # Without any wheel, ITK may come from conda or a build tree, and only loading it can tell.
    if wheels and (problems := wheel_problems(wheels)):
        return problems[0]
    cuda_wheel = any(name.startswith("itk-rtk-cuda") for name in wheels)
    if cuda and wheels and not cuda_wheel:
        return "RTK's CUDA wheel is not installed; run pip uninstall itk-rtk, then pip install itk-rtk-cuda124"
    if cuda and not cuda_devices():
        return "there is no CUDA device, or no NVIDIA driver"
    return None


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def _is_intact(wheel: Distribution) -> bool:
    record = re.search(rf"^{_RTK_INDEX},sha256=([\w-]+),", wheel.read_text("RECORD") or "", re.MULTILINE)
    if record is None:
        return True
    try:
        content = Path(str(wheel.locate_file(_RTK_INDEX))).read_bytes()
    except OSError:
        return False
    return urlsafe_b64encode(sha256(content).digest()).decode().rstrip("=") == record[1]


def _normal(name: str) -> str:
    return re.sub(r"[-_.]+", "-", name).lower()
