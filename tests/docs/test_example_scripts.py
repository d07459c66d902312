import re
import runpy
from pathlib import Path

import pytest

import rtk_dynamic

ROOT = Path(__file__).parents[2]
# The largest error that each script may leave, as a fraction of that without the motion.
ERROR_LEFT = {"scan_to_tracks": 0.15, "itk_pipeline": 0.25, "known_motion": 0.5, "tomosynthesis": 0.25}
SCRIPTS = sorted(path for path in (ROOT / "examples").glob("*.py") if path.stem != "balls")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_script_finds_the_truth_and_is_in_the_manual(script, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(script.parent)
    names = runpy.run_path(str(script), run_name="__main__")
    assert names["after"] < ERROR_LEFT[script.stem] * names["before"]
    assert len(list(tmp_path.glob("example-*"))) == 1
    assert f"\nexamples/{script.name}\n" in (ROOT / "docs" / "examples.md").read_text(encoding="utf-8")


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda path: path.stem)
def test_a_script_uses_only_public_names(script):
    used = set(re.findall(r"\brtk_dynamic\.(\w+)", script.read_text(encoding="utf-8")))
    assert used and used <= set(rtk_dynamic.__all__)
