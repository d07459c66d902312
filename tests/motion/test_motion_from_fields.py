import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from rtk_dynamic import Grid, InputError
from rtk_dynamic.motion.from_fields import motion_from_fields, motion_from_phases, motion_from_transforms
from rtk_dynamic.motion.model import interpolate

GRID = Grid((17, 15, 13), 4.0)
POINTS = np.random.default_rng(0).uniform(-18, 18, (50, 3))


def bump(points, size):
    return size * np.exp(-(points**2).sum(-1, keepdims=True) / 1500) * [1.0, -0.5, 0.7]


def matrices(count):
    rng = np.random.default_rng(1)
    linear = Rotation.from_rotvec(rng.normal(0, 0.1, (count, 3))).as_matrix() + rng.normal(0, 0.03, (count, 3, 3))
    return np.concatenate([linear, rng.normal(0, 5, (count, 3, 1))], 2)


def test_phases_are_linear_and_cyclic_and_truly_inverted():
    fields = np.array([bump(GRID.points(), size) for size in (0, 10, 4)])
    motion = motion_from_phases(fields, GRID, [0, 1 / 3, 1 / 12, 0.5, 5 / 6, 1])
    unit = interpolate(np.moveaxis(bump(GRID.points(), 1), -1, 0), GRID, POINTS)
    for frame, size in enumerate([0, 10, 2.5, 7, 2, 0]):
        assert np.abs(motion.from_reference(POINTS, frame) - POINTS - size * unit).max() < 0.15
    negated = motion_from_phases(-fields, GRID, [1 / 3], direction="to-reference")
    assert np.abs(negated.from_reference(POINTS, 0) - POINTS - 10 * unit).max() > 1.5


def test_fields_of_one_shape_need_one_mode():
    fields = np.array([bump(GRID.points(), size) for size in (0, 3, -2, 7)])
    motion = motion_from_fields(fields, GRID, direction="to-reference")
    assert len(motion.modes) == 1
    assert np.allclose([motion.field(frame, GRID) for frame in range(4)], fields, atol=1e-4)
    assert not len(motion_from_fields(0 * fields, GRID).modes)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("gathered", [list, np.stack])
def test_a_round_trip_keeps_the_direction(gathered):
    motion = motion_from_fields([bump(GRID.points(), size) for size in (3, -2, 7)], GRID, direction="to-reference")
    fields, there = gathered([motion.field(frame, GRID) for frame in range(3)]), motion.to_reference(POINTS, 2)
    for made in (lambda: motion_from_fields(fields, GRID), lambda: motion_from_phases(fields, GRID, [0, 0, 2 / 3])):
        with pytest.warns(UserWarning, match="taken as to-reference"):
            assert np.allclose(made().to_reference(POINTS, 2), there, atol=0.02)
    # What the caller says holds, and so does the default for fields that the caller has turned round.
    inverse = motion_from_fields(fields, GRID, direction="from-reference")
    assert np.allclose(inverse.from_reference(POINTS, 2), there, atol=0.15)
    in_place = motion.field(2, GRID)
    in_place *= -1
    for negated in (-fields[2], in_place):
        assert np.allclose(motion_from_fields([negated], GRID).from_reference(POINTS, 0), 2 * POINTS - there, atol=0.15)


def test_a_field_on_a_very_coarse_grid_is_inverted_between_its_nodes():
    corners = Grid(2, 80.0)
    motion = motion_from_fields([0.2 * corners.points()], corners)
    assert np.allclose(motion.from_reference(POINTS, 0), 1.2 * POINTS, atol=0.02)


@pytest.mark.parametrize("direction", ["from-reference", "to-reference"])
def test_transforms_are_exact(direction):
    given = matrices(20)
    motion = motion_from_transforms(given, direction=direction)
    move = motion.from_reference if direction == "from-reference" else motion.to_reference
    assert len(motion.modes) <= 12
    for frame, matrix in enumerate(given):
        assert np.allclose(move(POINTS, frame), POINTS @ matrix[:, :3].T + matrix[:, 3], atol=1e-3)
    assert not len(motion_from_transforms([np.eye(4)] * 3).modes)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: motion_from_phases(np.zeros((2, *GRID.shape, 3)), GRID, [0, 40]), "frame 1 is 40"),
        (lambda: motion_from_fields(np.zeros((2, *GRID.shape, 2)), GRID), "shape"),
        (lambda: motion_from_fields(np.zeros((2, *GRID.shape, 3)), GRID, direction="up"), "direction"),
        (lambda: motion_from_transforms([np.diag([1, -1, 1, 1])]), "mirrors"),
        (lambda: motion_from_transforms([np.ones((4, 4))]), "last row"),
        (lambda: motion_from_fields(np.random.default_rng(0).normal(0, 30, (1, *GRID.shape, 3)), GRID), "folds"),
    ],
)
def test_bad_arrays_are_refused(call, cause):
    with pytest.raises(InputError, match=cause):
        call()
