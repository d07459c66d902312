"""Closed-form scans of small samples in a geometry other than the stated one, and on a helix."""

import re

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtk_dynamic import Geometry, Scan, reconstruct
from rtk_dynamic.core.geometry import select, transformed, transposed
from rtk_dynamic.methods.rigid.gantry import helix_trust
from rtk_dynamic.methods.rigid.geometry_errors import doubt_about
from rtk_dynamic.phantoms.ellipsoids import TALL, Solid, line_integrals, moved
from rtk_dynamic.phantoms.noise import with_photon_noise

VIEWS, RADIUS, BEAD = 120, 5, np.array([4.0, 0, 1])
TIME = np.linspace(-0.5, 0.5, VIEWS)
ORBITS = {"circle": (3, 0), "backwards": (-3, 0), "short": (1.75, 0), "helix": (6, 6), "helix down": (-6, 6)}


def orbit(step, feed=0.0, sag=0.0, **errors):
    angles = step * np.arange(VIEWS)
    heights = feed * (angles - angles.mean()) / 360 + sag * np.cos(np.radians(angles) + 1)
    circle = Geometry.circular(angles, sid=200, sdd=300, shape=(16, 64), pixel_spacing=0.5, **errors)
    return transformed(circle, np.eye(3), np.outer(heights, [0, 1, 0]))


def number_in(warnings):
    return float(re.search(r"about ±?([-+.\d]+\d|\d)", " ".join(warnings))[1])


def poses_between(stated, true):
    """The rigid maps that bring the stated rays to the true ones, by the source and the ray through the isocentre."""

    def frames(geometry):
        ray = geometry.first_pixel + 31.5 * geometry.column_step + 7.5 * geometry.row_step - geometry.source
        ray /= np.linalg.norm(ray, axis=1, keepdims=True)
        up = np.cross(ray, geometry.column_step)
        up /= np.linalg.norm(up, axis=1, keepdims=True)
        return np.stack([ray, up, np.cross(ray, up)], 2)

    turns = frames(true) @ frames(stated).swapaxes(1, 2)
    shifts = true.source - (turns @ stated.source[..., None])[..., 0]
    return np.hstack([shifts, RADIUS * Rotation.from_matrix(turns).as_rotvec()])


def doubt(geometry, poses):
    """For views of a few beads, with a misfit of 20 µm and a noise of 2 µm, and no images to try other poses on."""
    beads = np.array([[4, 0, 1], [-3, 2, -2.5], [-2, -2, 3], [1, 1, -4]])
    moves = np.array([np.hstack([np.eye(3), np.cross(np.eye(3), bead).T / RADIUS]) for bead in beads])
    seen = np.stack([geometry.column_step, geometry.row_step], 1)[:, None] @ moves
    noise = np.random.default_rng(0).normal(0, 0.002, poses.shape)
    return doubt_about(
        geometry, RADIUS, poses + noise, np.einsum("vbki,vbkj->vij", seen, seen), 0.02**2, lambda others: 0
    )


def error_cases():
    for name, (step, feed) in ORBITS.items():
        cases = [
            ("angles", orbit(1.02 * step, feed / 1.02), 1.02 * abs(step), 0.002),
            ("offset", orbit(step, feed, projection_offset_x=-0.6), -0.6, 0.05),
            ("tilt", orbit(step, feed, in_plane_angle=1.5), 1.5, 0.15),
            ("tilt", orbit(step, feed, out_of_plane_angle=-2), -2, 0.05),
            ("gantry", orbit(step, feed, sag=0.3), 0.3, 0.05),
        ]
        cases += [("pitch", orbit(step, 1.1 * feed), 1.1 * feed, 0.005)] if feed else []
        yield from (pytest.param(orbit(step, feed), *case, id=f"{name}, {case[0]}") for case in cases)


@pytest.mark.parametrize(("stated", "cause", "true", "value", "tolerance"), list(error_cases()))
def test_an_error_is_named_with_its_size_on_every_orbit(stated, cause, true, value, tolerance):
    found = doubt(stated, poses_between(stated, true))
    assert found.cause == cause
    assert number_in(found.warnings) == pytest.approx(value, rel=tolerance)


@pytest.mark.parametrize("name", ORBITS)
def test_drifts_jumps_and_nods_are_no_errors(name):
    stated = orbit(*ORBITS[name])
    for course in (TIME, TIME > 0, np.sin(5 * np.pi * TIME)):
        for direction in np.eye(6)[[0, 1, 2, 3, 5] + [4] * (course is not TIME)]:
            if not (course is TIME and direction[1] and "helix" in name):
                assert doubt(stated, np.outer(course, direction)) == (None, [])


def test_angles_that_jitter_are_named():
    assert doubt(orbit(3), np.outer(np.random.default_rng(1).normal(0, 0.1, VIEWS), np.eye(6)[4])).cause == "jitter"


def test_real_motion_does_not_hide_a_wrong_step():
    wrong = poses_between(orbit(3), orbit(3.1))
    jumping = doubt(orbit(3), wrong + np.outer(TIME > 0.1, [2, 1, 0, 0, 0, 1]))
    nodding = doubt(orbit(3), wrong + np.outer(np.sin(5 * np.pi * TIME), [0, 1, 0, 1, 0, 0]))
    assert (jumping.cause, nodding.cause) == ("angles", None)
    assert [number_in(each.warnings) for each in (jumping, nodding)] == pytest.approx([3.1, 3.1], abs=0.005)


def test_only_the_ends_of_a_helix_lose_trust():
    """The beam is 5.3 mm high and climbs from -4 to 4 mm. So ±2.7 mm are seen for a turn, and ±4.7 mm for half."""
    trust = helix_trust(orbit(6, 4))
    assert helix_trust(orbit(3, sag=0.1)) is None
    assert trust[58:62].min() == 1 and not trust[0, :6].any() and not trust[-1, 10:].any()
    np.testing.assert_allclose(helix_trust(transposed(orbit(6, 4))), trust.swapaxes(1, 2), atol=1e-6)


def solid(*parts):
    centres, halves, values = (np.array(column, float) for column in zip(*parts, strict=True))
    return Solid(centres, halves[:, None] * np.eye(3), np.arange(len(values))[:, None], values)


ROD = solid(((0, 0, 0), (8, TALL, 8), 0.05), (BEAD, (1.5,) * 3, 0.08))
SAMPLE = solid(
    ((0, 0, 0), (8, TALL, 6.5), 0.05),
    (BEAD, (1.5,) * 3, 0.08),
    ((-3, 2, -2.5), (1.2,) * 3, 0.08),
    ((-2, -2, 3), (1.5,) * 3, -0.05),
)
AT_REST = np.zeros((VIEWS, 3))


def reconstructed(body, stated, true=None, shifts=AT_REST, **options):
    views = (select(true or stated, slice(view, view + 1)) for view in range(VIEWS))
    bodies = (moved(body, np.column_stack([np.eye(3), shift])) for shift in shifts)
    integrals = np.array([line_integrals(*each, 2) for each in zip(bodies, views, strict=True)])
    scan = Scan(with_photon_noise(integrals, 1e5, np.random.default_rng(0)), stated)
    return reconstruct(scan, preset="rigid", spacing=0.5, threads=1, **{"quality": "fast"} | options)


def error_of_the_bead(result, shifts):
    """The largest, in mm."""
    return np.linalg.norm(result.track([BEAD + shifts[0]], 0)[:, 0] - BEAD - shifts, axis=1).max()


@pytest.mark.parametrize(
    ("cause", "stated", "true", "value", "tolerance"),
    [
        ("angles", orbit(3), orbit(3.1), 3.1, 0.02),
        ("pitch", orbit(6, 3), orbit(6, 3.6), 3.6, 0.15),
        ("offset", orbit(3), orbit(3, projection_offset_x=0.6), 0.6, 0.1),
    ],
)
def test_a_still_sample_in_a_wrong_geometry_is_doubted(cause, stated, true, value, tolerance):
    metrics = reconstructed(SAMPLE, stated, true, quality="standard", align=False).metrics
    assert (metrics["verdict"]["motion"], metrics["verdict"]["cause"]) == ("doubtful", cause)
    assert number_in(metrics["warnings"]) == pytest.approx(value, abs=tolerance)


def test_a_drifting_sample_is_found():
    shifts = np.outer(TIME, [1, 0.8, -1])
    result = reconstructed(SAMPLE, orbit(3), shifts=shifts)
    assert result.metrics["verdict"]["motion"] == "found" and not result.metrics["warnings"]
    assert error_of_the_bead(result, shifts) < 0.5


def test_a_bead_in_a_still_cylinder_stays_on_a_helix_even_before_the_verdict(monkeypatch):
    assert not len(reconstructed(ROD, orbit(6, 6)).motion.modes)
    monkeypatch.setattr("rtk_dynamic.pipeline.verdict.NO_MOTION", -np.inf)
    kept = reconstructed(ROD, orbit(6, 6))
    assert len(kept.motion.modes) and error_of_the_bead(kept, AT_REST) < 0.5


def test_a_jump_on_a_helix_brings_no_travel_where_the_bead_is_out_of_sight():
    shifts = np.outer(TIME > -0.04, [0.8, 0.6, -0.5])
    result = reconstructed(ROD, orbit(6, 6), shifts=shifts)
    assert result.metrics["verdict"]["motion"] == "found"
    assert error_of_the_bead(result, shifts) < 0.5
