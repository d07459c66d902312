from dataclasses import replace

import numpy as np
import pytest
from geometries import ANGLES, PARAMETERS, geometry_of
from scipy import ndimage

from rtk_dynamic import Geometry, Grid, Motion
from rtk_dynamic.core.geometry import pixel_positions, rays
from rtk_dynamic.core.grid import resample
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.motion.density import divergence, lung_fraction
from rtk_dynamic.motion.model import nodal_field, still
from rtk_dynamic.projectors.fused import projector as fused
from rtk_dynamic.projectors.fused.projector import FusedProjector

GRID = Grid((41, 35, 38), (2.0, 1.9, 2.2), (-42, -31, -39))
CONTROL_GRID = Grid((7, 6, 5), (13, 14, 19))
VIEWS = np.arange(len(ANGLES))
BLOBS = [((8, -4, 5), 7.0, 0.02), ((-12, 7, -9), 6.0, 0.03)]  # centre, width, height


def blobs(points):
    return sum(h * np.exp(-((points - c) ** 2).sum(-1) / (2 * w**2)) for c, w, h in BLOBS).astype("f4")


def blob_integrals(geometry, shifts):
    """The closed form, for blobs seen at x + shift."""
    images = np.zeros((len(geometry), *geometry.shape))
    for row, column in np.ndindex(geometry.shape):
        pixel, ray = pixel_positions(geometry, row, column), rays(geometry, row, column)
        for c, w, h in BLOBS:
            miss = np.linalg.norm(np.cross(c - shifts - pixel, ray), axis=1) / np.linalg.norm(ray, axis=1)
            images[:, row, column] += h * w * np.sqrt(2 * np.pi) * np.exp(-(miss**2) / (2 * w**2))
    return images


def random_motion(rng, size=3.0, tissue=0.0):
    modes = ndimage.gaussian_filter(rng.normal(size=(2, 3, *CONTROL_GRID.shape)), (0, 0, 1, 1, 1))
    return Motion(CONTROL_GRID, size * modes / modes.std(), rng.normal(size=(len(VIEWS), 2)), tissue=tissue)


def half_still(motion):
    """Whole columns are at rest, whichever way they run."""
    return replace(motion, modes=motion.modes * (CONTROL_GRID.points() > 0).all(-1))


def warped(volume, motion, frame):
    field = nodal_field(motion, frame)
    index = GRID.index(GRID.points() + np.moveaxis(resample(field, CONTROL_GRID, GRID), 0, -1))
    values = ndimage.map_coordinates(volume, np.moveaxis(index, -1, 0)[::-1], order=1, mode="nearest")
    if motion.tissue:
        values *= 1 + resample(divergence(field, CONTROL_GRID), CONTROL_GRID, GRID) * lung_fraction(
            values, motion.tissue
        )
    return values


def relative(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def inner(a, b):
    return np.sum(a * b, dtype=float)


@pytest.mark.parametrize("name", PARAMETERS)
def test_shifted_blobs_project_to_their_closed_form(name):
    geometry, shifts = geometry_of(name), np.random.default_rng(0).uniform(-5, 5, (len(VIEWS), 3))
    motion = Motion(Grid(1, 1), np.eye(3).reshape(3, 3, 1, 1, 1), shifts)
    found = FusedProjector(geometry, GRID).forward(blobs(GRID.points()), motion, VIEWS)
    assert relative(found, blob_integrals(geometry, shifts)) < 0.03


@pytest.mark.parametrize("name", PARAMETERS)
def test_agrees_with_rtk_joseph(name, joseph):
    volume = blobs(GRID.points())
    found = FusedProjector(geometry_of(name), GRID).forward(volume, still(len(VIEWS)), VIEWS)
    assert relative(found, joseph(volume, GRID, PARAMETERS[name])) < 0.015


def test_equals_rtk_joseph_on_a_rough_volume_when_pixels_are_small(joseph):
    volume = np.pad(np.random.default_rng(0).random(np.array(GRID.shape) - 2, "f4"), 1)
    found = FusedProjector(geometry_of("fine pixels"), GRID).forward(volume, still(len(VIEWS)), VIEWS)
    assert relative(found, joseph(volume, GRID, PARAMETERS["fine pixels"])) < 0.002


@pytest.mark.parametrize("tissue", [0, 0.02])
def test_equals_warping_with_scipy_and_then_projecting(tissue):
    rng = np.random.default_rng(1)
    volume, motion = 0.03 * rng.random(GRID.shape, "f4"), random_motion(rng, tissue=tissue)
    projector = FusedProjector(geometry_of("cone"), GRID)
    expected = [projector.forward(warped(volume, motion, k), still(len(VIEWS)), VIEWS[[k]])[0] for k in VIEWS]
    assert relative(projector.forward(volume, motion, VIEWS), expected) < 1e-4


@pytest.mark.parametrize("name", PARAMETERS)
@pytest.mark.parametrize("moving", [False, True])
def test_back_is_the_transpose_of_forward(name, moving):
    rng, geometry = np.random.default_rng(2), geometry_of(name)
    projector = FusedProjector(geometry, GRID, (0.5 * moving,) * 3)
    motion, views = random_motion(rng) if moving else still(len(VIEWS)), VIEWS[[5, 0, 2, 3]]
    volume = rng.normal(size=GRID.shape).astype("f4")
    projected = projector.forward(volume, motion, views)
    images = projected + projected.std() * rng.normal(size=projected.shape).astype("f4")
    assert inner(volume, projector.back(images, motion, views)) == pytest.approx(inner(projected, images), rel=1e-4)


@pytest.mark.parametrize("name", ["cone", "parallel", "tilts", "over the poles", "one row"])
@pytest.mark.parametrize("tissue", [0, 0.02])
def test_derivatives_match_finite_differences(name, tissue):
    rng = np.random.default_rng(3)
    projector, volume = FusedProjector(geometry_of(name), GRID, (0.5, 0.5, 0.5)), blobs(GRID.points())
    motion, change = random_motion(rng, tissue=tissue), random_motion(rng, 1).modes
    plus, minus = (
        projector.forward(volume, replace(motion, modes=motion.modes + h * change), VIEWS) for h in (0.01, -0.01)
    )
    difference = (plus - minus) / 0.02
    derivative = projector.linearise(volume, motion, VIEWS, change, motion.amplitudes[:, None])[:, 0]
    assert relative(derivative, difference) < 0.01
    weights = difference + difference.std() * rng.normal(size=difference.shape).astype("f4")
    gradient = projector.gradient(volume, motion, VIEWS, weights)
    assert inner(gradient, change) == pytest.approx(inner(derivative, weights), rel=1e-3)
    assert inner(gradient, change) == pytest.approx(inner(difference, weights), rel=0.01)


def test_several_changes_at_once_equal_each_alone():
    rng = np.random.default_rng(4)
    projector, volume, motion = FusedProjector(geometry_of("cone"), GRID), blobs(GRID.points()), random_motion(rng)
    mix = rng.normal(size=(len(VIEWS), 3, 2))
    together = projector.linearise(volume, motion, VIEWS, motion.modes, mix)
    for q in range(3):
        assert (
            relative(together[:, q], projector.linearise(volume, motion, VIEWS, motion.modes, mix[:, [q]])[:, 0]) < 1e-5
        )


@pytest.mark.parametrize("offset", [0, 0.5])
def test_columns_at_rest_give_what_columns_that_barely_move_do(offset):
    rng, geometry = np.random.default_rng(7), geometry_of("cone")
    projector, motion = FusedProjector(geometry, GRID, (offset,) * 3), half_still(random_motion(rng, tissue=0.5))
    volume, images = rng.random(GRID.shape, "f4"), rng.random((len(VIEWS), *geometry.shape), "f4")

    def everything(motion):
        return (
            projector.forward(volume, motion, VIEWS),
            projector.back(images, motion, VIEWS),
            projector.linearise(blobs(GRID.points()), motion, VIEWS, motion.modes, motion.amplitudes[:, None]),
        )

    for at_rest, moving in zip(everything(motion), everything(replace(motion, modes=motion.modes + 1e-9)), strict=True):
        assert relative(at_rest, moving) < 1e-5


def test_the_gradient_is_whole_at_the_nodes_that_are_wanted():
    rng, geometry = np.random.default_rng(8), geometry_of("cone")
    projector, motion = FusedProjector(geometry, GRID), random_motion(rng, tissue=0.02)
    volume, images = 0.03 * rng.random(GRID.shape, "f4"), rng.random((len(VIEWS), *geometry.shape), "f4")
    wanted = np.zeros(CONTROL_GRID.shape, bool)
    wanted[1, 2, 1:3] = True
    whole, part = (projector.gradient(volume, motion, VIEWS, images, nodes) for nodes in (None, wanted))
    assert relative(part[..., wanted], whole[..., wanted]) < 1e-5
    assert relative(part, whole) > 0.1


@pytest.mark.parametrize("threads", [2, 5, 24])
@pytest.mark.parametrize("small", [False, True])
def test_the_number_of_threads_does_not_change_the_result(threads, small, monkeypatch):
    monkeypatch.setattr(fused, "SMALL_VOLUME", 2**30 if small else 0)
    rng, geometry = np.random.default_rng(5), geometry_of("cone")
    projector, motion = FusedProjector(geometry, GRID), random_motion(rng, 0.5)
    volume, images = rng.random(GRID.shape, "f4"), rng.random((len(VIEWS), *geometry.shape), "f4")

    def everything(count):
        with using_threads(count):
            return (
                projector.forward(volume, motion, VIEWS),
                projector.back(images, motion, VIEWS),
                projector.gradient(volume, motion, VIEWS, images),
            )

    for one, many in zip(everything(1), everything(threads), strict=True):
        assert relative(many, one) < 1e-5


def test_a_single_slice_gives_chord_lengths():
    grid = Grid((200, 1, 200), 0.5)
    disc = (np.linalg.norm(grid.points(), axis=-1) < 40).astype("f4")
    geometry = Geometry.circular(ANGLES, sid=1000, sdd=0, shape=(1, 61), pixel_spacing=(1, 0.5))
    found = FusedProjector(geometry, grid).forward(disc, still(len(VIEWS)), VIEWS)[:, 0]
    assert np.abs(found - 2 * np.sqrt(40**2 - np.arange(-30, 31) ** 2)).max() < 0.6


def test_motion_far_beyond_the_grid_reads_the_edge():
    motion = random_motion(np.random.default_rng(6), 1e9)
    projector, ones = FusedProjector(geometry_of("cone"), GRID), np.ones(GRID.shape, "f4")
    assert relative(projector.forward(ones, motion, VIEWS), projector.forward(ones, still(len(VIEWS)), VIEWS)) < 1e-5
