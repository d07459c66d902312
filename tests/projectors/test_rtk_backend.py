"""RTK's back end against closed forms and the fused one. The CUDA cases run wherever there is a device."""

from dataclasses import replace

import numpy as np
import pytest
from backends import BACKENDS
from geometries import PARAMETERS, geometry_of
from test_fused_projector import GRID, VIEWS, blob_integrals, blobs, inner, random_motion, relative

from rtk_dynamic import Geometry, Grid, InputError, Motion
from rtk_dynamic.core.geometry import transformed
from rtk_dynamic.motion.model import still
from rtk_dynamic.projectors.backends import backend_named

SKEW = [[0.9, 0.2, 0], [0, 0.1, -1.1], [0.1, -1, 0.1]]  # shears, mirrors, and turns the axis to z
GEOMETRIES = {name: geometry_of(name) for name in PARAMETERS}
GEOMETRIES |= {f"skewed {name}": transformed(GEOMETRIES[name], SKEW, (3, -2, 1)) for name in ("cone", "parallel")}
GEOMETRIES["panel within the volume"] = Geometry.circular(**PARAMETERS["cone"] | {"sdd": 300.0})


@pytest.fixture(params=BACKENDS)
def make(request):
    backend = backend_named(request.param)

    def projector(geometry, *details):
        if geometry.parallel and request.param == "rtk-cuda":
            with pytest.raises(InputError, match="no parallel beams"):
                backend(geometry, *details)
            pytest.skip("CUDA takes no parallel beams")
        return backend(geometry, *details)

    return projector


@pytest.mark.parametrize("name", GEOMETRIES)
def test_shifted_blobs_project_to_their_closed_form(make, name):
    geometry, shifts = GEOMETRIES[name], np.random.default_rng(0).uniform(-5, 5, (len(VIEWS), 3))
    motion = Motion(Grid(1, 1), np.eye(3).reshape(3, 3, 1, 1, 1), shifts)
    found = make(geometry, GRID).forward(blobs(GRID.points()), motion, VIEWS)
    assert relative(found, blob_integrals(geometry, shifts)) < 0.03


@pytest.mark.parametrize("name", GEOMETRIES)
def test_back_is_nearly_the_transpose_of_forward(make, name):
    rng, views = np.random.default_rng(1), VIEWS[[5, 0, 2]]
    projector, motion = make(GEOMETRIES[name], GRID, (0.5, 0.5, 0.5)), random_motion(rng)
    volume = blobs(GRID.points())
    images = projector.forward(blobs(GRID.points() + 4), motion, views)
    expected = inner(projector.forward(volume, motion, views), images)
    assert inner(volume, projector.back(images, motion, views)) == pytest.approx(expected, rel=0.02)


@pytest.mark.parametrize("name", ["cone", "offsets", "fine pixels"])
@pytest.mark.parametrize("tissue", [0, 0.02])
def test_all_four_operations_agree_with_the_fused_back_end(make, name, tissue):
    rng, details = np.random.default_rng(2), (GEOMETRIES[name], GRID, (0.5, 0.5, 0.5))
    ours, fused = make(*details), backend_named("fused")(*details)
    volume, motion, views = blobs(GRID.points()), random_motion(rng, tissue=tissue), VIEWS[[4, 1, 6]]
    images = fused.forward(volume, motion, views)
    calls = {
        "forward": (volume, motion, views),
        "back": (images, motion, views),
        "linearise": (volume, motion, views, random_motion(rng).modes, rng.normal(size=(3, 2, 2))),
        "gradient": (volume, motion, views, images),
    }
    for operation, arguments in calls.items():
        found, expected = (getattr(each, operation)(*arguments) for each in (ours, fused))
        assert found.dtype == np.float32
        assert relative(found, expected) < 0.03, operation


@pytest.mark.parametrize("tissue", [0, 0.02])
def test_the_derivative_matches_finite_differences_also_at_the_edge(make, tissue):
    rng = np.random.default_rng(3)
    projector, volume = make(GEOMETRIES["tilts"], GRID, (0.5, 0.5, 0.5)), blobs(GRID.points() - 25)
    motion, change = random_motion(rng, tissue=tissue), random_motion(rng, 1).modes
    plus, minus = (
        projector.forward(volume, replace(motion, modes=motion.modes + h * change), VIEWS) for h in (0.01, -0.01)
    )
    derivative = projector.linearise(volume, motion, VIEWS, change, motion.amplitudes[:, None])[:, 0]
    assert relative(derivative, (plus - minus) / 0.02) < 0.01


def test_a_single_slice_gives_chord_lengths_and_takes_them_back(make):
    grid = Grid((200, 1, 200), (0.5, 3, 0.5))
    disc = (np.linalg.norm(grid.points(), axis=-1) < 40).astype("f4")
    projector = make(Geometry.circular([0, 31], sid=1000, sdd=0, shape=(1, 161), pixel_spacing=0.5), grid)
    found = projector.forward(disc, still(2), VIEWS[:2])
    assert np.abs(found[:, 0, 20:-20] - 2 * np.sqrt(40**2 - (np.arange(-60, 61) / 2) ** 2)).max() < 0.8
    assert inner(disc, projector.back(found, still(2), VIEWS[:2])) == pytest.approx(inner(found, found), rel=0.01)


def test_inputs_stay_as_they_were(make):
    projector, volume = make(GEOMETRIES["cone"], GRID), blobs(GRID.points())
    images = projector.forward(volume, still(len(VIEWS)), VIEWS)
    kept = images.copy()
    projector.back(images, still(len(VIEWS)), VIEWS)
    assert np.array_equal(volume, blobs(GRID.points())) and np.array_equal(images, kept)
