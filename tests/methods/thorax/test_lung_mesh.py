import meshio
import numpy as np
import pytest
from made_results import refusal, thorax_result

from rtk_dynamic import Grid, InputError, lung_mesh, read_mesh, write_mesh, write_result
from rtk_dynamic.anatomy.lungs import segment_lungs
from rtk_dynamic.cli.main import main
from rtk_dynamic.motion.bases.tetrahedra import volumes
from rtk_dynamic.phantoms import anatomy
from rtk_dynamic.phantoms.ellipsoids import inside
from rtk_dynamic.phantoms.thorax import Thorax

GRID = Grid((70, 48, 56), 5)
VOLUME = Thorax([0]).volume(0, GRID)


def true_lungs():
    def within(*organs):
        return np.any([inside(anatomy.exhaled(), organ, GRID.points()) for organ in organs], 0)

    return within(anatomy.RIGHT_LUNG, anatomy.LEFT_LUNG) & ~within(anatomy.RIGHT_DOME, anatomy.LEFT_DOME, anatomy.HEART)


def test_the_lungs_are_found_with_their_vessels_and_without_the_stomach():
    noisy = VOLUME + np.random.default_rng(0).normal(0, 0.002, GRID.shape).astype("f4")
    found, truth = segment_lungs(noisy, GRID, 2), true_lungs()
    assert 2 * (found & truth).sum() / (found.sum() + truth.sum()) > 0.93
    assert not found[inside(anatomy.exhaled(), anatomy.GAS, GRID.points())].any()


@pytest.mark.parametrize("nodes", [200, 3000])
def test_the_mesh_has_the_asked_size_and_fills_the_lungs(nodes):
    mesh = lung_mesh(VOLUME, GRID, nodes=nodes)
    assert len(mesh.nodes) == pytest.approx(nodes, rel=0.05)
    assert volumes(mesh).sum() == pytest.approx(true_lungs().sum() * 125, rel=0.25)


def test_a_body_without_lungs_is_refused():
    with pytest.raises(InputError, match="no lungs"):
        lung_mesh(np.where(true_lungs(), anatomy.TISSUE, VOLUME), GRID)


def test_the_command_writes_nodes_that_move_as_the_phantom_does(tmp_path):
    write_result(thorax_result(), tmp_path / "result")
    assert main(["mesh", str(tmp_path / "result"), "-o", str(tmp_path / "lungs.vtu"), "--nodes", "300"]) == 0
    stored = meshio.read(tmp_path / "lungs.vtu")
    assert len(stored.point_data) == 100
    miss = np.linalg.norm(stored.point_data["frame_0010"] - anatomy.inhale(stored.points), axis=1)
    assert miss.mean() < 0.3
    corners = stored.points[stored.cells_dict["tetra"]]
    assert (np.linalg.det(corners[:, 1:] - corners[:, :1]) > 0).all()
    assert np.array_equal(read_mesh(tmp_path / "lungs.vtu").nodes, stored.points)


@pytest.mark.parametrize("name", ["lungs.stl", "lungs.what"])
def test_a_format_that_would_lose_the_displacements_is_refused(tmp_path, name):
    with pytest.raises(InputError, match=r"try \.vtu"):
        write_mesh(tmp_path / name, lung_mesh(VOLUME, GRID, nodes=50), thorax_result().motion, [3])
    assert not list(tmp_path.iterdir())


def test_a_bad_mesh_file_gets_one_line(tmp_path, capsys):
    write_result(thorax_result(), tmp_path / "result")
    (tmp_path / "cut.vtu").write_text("<VTKFile")
    meshio.Mesh(np.eye(3), [("triangle", [[0, 1, 2]])]).write(tmp_path / "skin.vtu")
    for name, cause in {"cut": "not a mesh", "skin": "only: triangle", "absent": "no such file"}.items():
        command = ["mesh", tmp_path / "result", "-o", tmp_path / "out.vtu", "--mesh", tmp_path / f"{name}.vtu"]
        line = refusal(capsys, main(list(map(str, command))))
        assert f"{name}.vtu" in line and cause in line
