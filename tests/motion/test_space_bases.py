import numpy as np
import pytest

from rtk_dynamic import Grid, InputError, Mesh, Motion, smallest_jacobian
from rtk_dynamic.estimation.space_step import fit_coefficients
from rtk_dynamic.methods.thorax.meshing import mesh_mask
from rtk_dynamic.motion.bases.given_fields import FieldBasis
from rtk_dynamic.motion.bases.sliding import SlidingBasis
from rtk_dynamic.motion.bases.splines import SplineBasis
from rtk_dynamic.motion.bases.tetrahedra import TetrahedralBasis, stiffness_matrix, volumes
from rtk_dynamic.motion.time_functions import LIBRARY, time_functions
from rtk_dynamic.motion.unfolding import unfolded

CONTROL_GRID = Grid((21, 19, 17), (5, 6, 7))
POINTS = CONTROL_GRID.points()
BALL = np.linalg.norm(POINTS, axis=-1) < 42
TUBE = np.linalg.norm(POINTS[..., :2], axis=-1) < 32
STRAIN = np.array([[0.02, 0.01, 0], [0, -0.03, 0.04], [0.01, 0, 0.05]])

BASES = {
    "hexahedra": lambda: SplineBasis(CONTROL_GRID, 30, 1),
    "spline": lambda: SplineBasis(CONTROL_GRID, 30, 3, bending=20),
    "tetrahedra": lambda: TetrahedralBasis(mesh_mask(BALL, CONTROL_GRID, 80), CONTROL_GRID, BALL),
    "sliding": lambda: SlidingBasis(SplineBasis(CONTROL_GRID, 40), SplineBasis(CONTROL_GRID, 40), TUBE, 10),
    "still wall": lambda: SlidingBasis(BASES["tetrahedra"](), None, BALL, 10),
    "functions": lambda: FieldBasis(CONTROL_GRID, [np.ones_like, lambda points: points @ STRAIN.T]),
}


def as_field(vectors):
    return np.moveaxis(vectors, -1, 0)[None].astype("f4")


@pytest.mark.parametrize("name", BASES)
def test_reduce_is_the_transpose_and_the_energy_is_symmetric(name):
    basis, random = BASES[name](), np.random.default_rng(0)
    fields = random.normal(size=(2, 3, *CONTROL_GRID.shape)).astype("f4")
    a, b = random.normal(size=(2, *basis.reduce(fields).shape)).astype("f4")
    assert np.vdot(basis.expand(a), fields) == pytest.approx(np.vdot(a, basis.reduce(fields)), rel=1e-3)
    assert np.vdot(a, basis.roughness(b)) == pytest.approx(np.vdot(b, basis.roughness(a)), rel=1e-3)
    assert np.vdot(a, basis.roughness(a)) >= 0


@pytest.mark.parametrize("name", ["hexahedra", "spline", "tetrahedra", "sliding", "functions"])
def test_an_affine_field_is_reproduced(name):
    basis, field = BASES[name](), as_field(POINTS @ STRAIN.T + 1)
    core = np.linalg.norm(POINTS, axis=-1) < 30
    assert np.abs(basis.expand(fit_coefficients(basis, field)) - field)[..., core].max() < 0.15


def test_the_tetrahedra_have_the_energy_of_a_uniform_strain():
    mesh = mesh_mask(BALL, CONTROL_GRID, 200)
    moves = mesh.nodes @ STRAIN.T
    assert volumes(mesh).sum() == pytest.approx(4 / 3 * np.pi * 39**3, rel=0.1)  # to the outer voxels' centres
    expected = np.sum(STRAIN**2) * volumes(mesh).sum()
    assert np.vdot(moves, stiffness_matrix(mesh) @ moves) == pytest.approx(expected, rel=0.05)


def test_a_tube_slides_along_its_wall_for_nothing_but_not_through_it():
    basis = BASES["sliding"]()
    count = basis.reduce(as_field(POINTS)).shape[2]

    def energy(direction):
        inside = np.float32(direction)[None, :, None] * (np.arange(count) < count // 2)
        assert np.allclose(basis.expand(inside), as_field(TUBE[..., None] * direction), atol=1e-5)
        return np.vdot(inside, basis.roughness(inside))

    wall = 2 * np.pi * 32 * 17 * 7
    assert energy([1, 0, 0]) == pytest.approx(wall / 2 / 10, rel=0.3)
    assert energy([0, 0, 1]) < 1e-3


def test_bending_costs_a_wave_more_than_a_stretch():
    def growth(field):
        plain, stiff = (SplineBasis(CONTROL_GRID, 12, 3, bending) for bending in (0, 30))
        a = fit_coefficients(plain, as_field(field))
        return np.vdot(a, stiff.roughness(a)) / np.vdot(a, plain.roughness(a))

    assert growth(np.sin(POINTS / 8)) > 4 * growth(POINTS @ STRAIN.T)


def test_a_fold_is_smoothed_away_and_the_rest_is_kept():
    field = as_field(np.where(np.linalg.norm(POINTS, axis=-1, keepdims=True) < 12, [14.0, 0, 0], 0) + 0.05 * POINTS)
    motion = Motion(CONTROL_GRID, field, [[0.0], [1.0]])
    mended = unfolded(motion)
    assert smallest_jacobian(motion) < 0 < 0.19 < smallest_jacobian(mended)
    assert np.array_equal(mended.modes[..., ~BALL], motion.modes[..., ~BALL])


def test_the_time_library_holds_the_papers_functions():
    angles = np.linspace(0, 2 * np.pi, 90, endpoint=False)
    signal = np.sin(9 * angles)
    columns = dict(zip(LIBRARY, time_functions(list(LIBRARY), angles, signal).T, strict=True))
    expected = {"linear": angles, "sine": np.sin(angles), "cosine": np.cos(angles), "signal": signal}
    for name, values in (expected | {"absolute": np.abs(signal), "square": -np.cos(18 * angles)}).items():
        np.testing.assert_allclose(columns[name], (values - values.mean()) / values.std(), atol=1e-9)
    assert (columns["constant"] == 1).all()


@pytest.mark.parametrize(("elements", "cause"), [([[0, 1, 2, 4]], "node numbers"), ([[0, 1, 2, 2]], "flat")])
def test_a_broken_mesh_is_refused(elements, cause):
    with pytest.raises(InputError, match=cause):
        Mesh(np.eye(4, 3), elements)
