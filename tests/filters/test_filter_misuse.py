import json
import os
import subprocess
import sys
from pathlib import Path

import pytest


@pytest.mark.skipif(not hasattr(os, "fork"), reason="each case needs a fork")
def test_no_misuse_crashes_python():
    script = Path(__file__).with_name("filter_misuse.py")
    one_thread = os.environ | {"ITK_GLOBAL_DEFAULT_NUMBER_OF_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    helpers = {"PYTHONPATH": os.pathsep.join(sys.path)}
    child = subprocess.run([sys.executable, script], env=one_thread | helpers, capture_output=True, text=True)
    assert child.returncode == 0, child.stderr
    statuses = json.loads(child.stdout.splitlines()[-1])
    assert len(statuses) == script.read_text().count("def case_")
    assert not {name: status for name, status in statuses.items() if status}, child.stderr
    assert "InputError: MotionForwardProjectionFilter has no geometry; call SetGeometry" in child.stderr
