"""Running the rtk-dynamic command in a child process, away from Slicer's libraries."""

from __future__ import annotations

import os
import shutil
import subprocess
import threading
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path

_SAVED = "APPLAUNCHER_0_"  # Slicer's launcher keeps the variables that it found under this prefix
_SET_BY_LAUNCHER = (
    "LD_LIBRARY_PATH",
    "DYLD_LIBRARY_PATH",
    "DYLD_FRAMEWORK_PATH",
    "QT_PLUGIN_PATH",
    "PYTHONNOUSERSITE",
    "PIP_REQUIRE_VIRTUALENV",
    "SLICER_HOME",
    "SSL_CERT_FILE",
)
# With these, the child would load Slicer's standard library, its packages or its ITK plug-ins.
_NEVER = ("PYTHONHOME", "PYTHONPATH", "ITK_AUTOLOAD_PATH")


class ProgramError(RuntimeError):
    """rtk-dynamic was not found, or it failed. The message names the cause."""


def clean_environment(present: Mapping[str, str]) -> dict[str, str]:
    """The environment as it was before Slicer started."""
    dropped = _SET_BY_LAUNCHER if "APPLAUNCHER_LEVEL" in present else ()
    kept = {name: value for name, value in present.items() if name not in dropped and "APPLAUNCHER_" not in name}
    kept.update({name[len(_SAVED) :]: value for name, value in present.items() if name.startswith(_SAVED)})
    return {name: value for name, value in kept.items() if name and name not in _NEVER}


def reconstruct(
    scan: str | os.PathLike,
    result: str | os.PathLike,
    *flags: str,
    program: str | os.PathLike | None = None,
    progress: Callable[[float, str], object] | None = None,
) -> list[str]:
    """Run `rtk-dynamic reconstruct SCAN -o RESULT` with further flags, and return its warnings and notes.

    `progress(fraction, stage)` is called ten times a second in the caller's thread, and an exception from it cancels.
    `program` is the rtk-dynamic command: by default RTK_DYNAMIC_PROGRAM, the one on the PATH, or the one that pip
    installed with these helpers.
    """
    words = ["reconstruct", os.path.abspath(scan), "-o", os.path.abspath(result), "--print-progress", *flags]
    return run(words, program, progress)


def run(
    words: Sequence[object], program: str | os.PathLike | None, progress: Callable[[float, str], object] | None
) -> list[str]:
    environment = {**clean_environment(os.environ), "PYTHONIOENCODING": "utf-8"}
    wanted = os.fspath(program or os.environ.get("RTK_DYNAMIC_PROGRAM") or "rtk-dynamic")
    found = shutil.which(
        os.path.expanduser(wanted), path=os.pathsep.join([environment.get("PATH", os.defpath), *_own_scripts()])
    )
    if found is None:
        raise ProgramError(f"{wanted} was not found; install rtk-dynamic outside Slicer, and name its command")
    with subprocess.Popen(
        [found, *map(str, words)],
        env=environment,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        encoding="utf-8",
        errors="replace",
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    ) as child:
        listener = _Listener(child.stdout or ())
        listener.start()
        try:
            while listener.is_alive():
                listener.join(0.1)
                if progress:
                    progress(*listener.state)
        except BaseException:
            child.kill()
            listener.join()
            raise
    if child.returncode:
        errors = [line[len("error: ") :] for line in listener.said if line.startswith("error: ")]
        ending = f"rtk-dynamic ended with the status {child.returncode}"
        raise ProgramError(errors[-1] if errors else "\n".join([ending, *listener.said[-20:]]))
    return listener.said


def _own_scripts() -> list[str]:
    """Where pip puts the commands of the environment in which these files lie, if they lie in one."""
    for folder in Path(__file__).resolve().parents:
        if folder.name == "site-packages":  # Lib/site-packages on Windows, else lib/pythonX.Y/site-packages
            return [str(folder.parent.parent / "Scripts" if os.name == "nt" else folder.parent.parent.parent / "bin")]
    return []


class _Listener(threading.Thread):
    """Reads the child's lines, so that the caller's thread is free to keep a window alive."""

    def __init__(self, lines: Iterable[str]) -> None:
        super().__init__(daemon=True)
        self._lines = lines
        self.state = (0.0, "starting")
        self.said: list[str] = []

    def run(self) -> None:
        for line in self._lines:
            words = line.strip().split(" ", 2)
            if len(words) == 3 and words[0] == "progress":
                self.state = (float(words[1]), words[2])
            elif line.strip():
                self.said.append(line.strip())
