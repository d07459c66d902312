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


@cache
def filter_example_names():
    """The same in RTK's axes, with ITK's objects: the volume as `image`, the projections as `stack`, and `geometry`."""
    import itk
    from itk_objects import CHEST, CHEST_GRID, breathing_chest, image, rtk_geometry, stack

    projections = breathing_chest()[1]
    scan = rtk_dynamic.Scan(projections, rtk_dynamic.Geometry.circular(**CHEST))
    result = rtk_dynamic.reconstruct(scan, spacing=CHEST_GRID.spacing, size=CHEST_GRID.size, quality="fast")
    objects = {"image": image(result.volume, CHEST_GRID), "stack": stack(projections, CHEST)}
    return objects | {"itk": itk, "geometry": rtk_geometry(CHEST), "scan": scan, "result": result}


@pytest.fixture(autouse=True)
def _examples(request):
    if isinstance(request.node, pytest.DoctestItem):
        names = request.getfixturevalue("doctest_namespace")
        names.update(example_names())
        if request.node.name.startswith("rtk_dynamic.filters"):
            names.update(filter_example_names())
        request.getfixturevalue("monkeypatch").chdir(request.getfixturevalue("tmp_path"))
