"""What the examples in docstrings have at hand: an empty folder, a small `scan` and its `result`."""

from functools import cache

import numpy as np
import pytest

import rtk_dynamic
from rtk_dynamic.phantoms.thorax import Thorax, full_turn, irregular_breathing


@cache
def example_names():
    times = 0.4 * np.arange(48)
    scan = Thorax(2.5 * irregular_breathing(times)).scan(full_turn(48, (32, 40)), times=times)
    result = rtk_dynamic.reconstruct(scan, spacing=12, quality="fast")
    return {"np": np, "rtk_dynamic": rtk_dynamic, "scan": scan, "result": result}


@pytest.fixture(autouse=True)
def _examples(request):
    if isinstance(request.node, pytest.DoctestItem):
        request.getfixturevalue("doctest_namespace").update(example_names())
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
