"""Reconstruction with a given motion: the four methods, the linear operator, and the files that hold a motion."""

import runpy
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import SimpleITK as sitk
from doc_examples import examples
from moving_pebbles import GEOMETRY, GRID, INHALE, MAPS, OUTPUT, VIEWS, breathing, error, resting, truth

from rtk_dynamic import (
    Grid,
    InputError,
    Motion,
    motion_from_transforms,
    projection_operator,
    read_motion,
    read_result,
    reconstruct,
    write_result,
    write_scan,
)
from rtk_dynamic.cli.main import main
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.figures import pebbles, scan_of
from rtk_dynamic.reconstruction.metrics import rms

METHODS = ["sart", "sirt", "lsqr", "fdk"]
MOTION = motion_from_transforms(MAPS)
NODES = Grid((12, 9, 11), 18)
POINTS = pebbles().centres


@cache
def compensated(method):
    return reconstruct(breathing(), motion=MOTION, method=method, **OUTPUT)


@cache
def motionless(method):
    return reconstruct(resting(), motion=still(VIEWS), method=method, **OUTPUT).volume


def test_on_a_thorax_sart_is_as_good_as_without_motion_and_beats_dynamic_fdk_which_beats_no_correction():
    recipe = runpy.run_path(str(Path(__file__).parents[3] / "data_recipes/desbat_figure3.py"))
    errors, _ = recipe["experiment"](["sart", "fdk"], spacing=6.0, views=120)
    (at_rest, sart, static_sart), (_, fdk, static_fdk) = errors.values()
    assert sart < 1.15 * at_rest
    assert sart < 0.9 * fdk
    assert fdk < 0.7 * min(static_sart, static_fdk), errors


@pytest.mark.parametrize("method", METHODS)
def test_each_method_removes_most_of_the_error(method):
    result = compensated(method)
    assert error(result.volume) < 0.6 * error(result.static)
    assert result.metrics["residual_rms"]["after"] < 0.7 * result.metrics["residual_rms"]["before"]


@pytest.mark.parametrize("method", METHODS)
def test_zero_motion_gives_the_static_form(method):
    # Modes without amplitude, so that the moving code runs.
    nothing = replace(MOTION, amplitudes=0 * MOTION.amplitudes)
    volume = reconstruct(resting(), motion=nothing, method=method, **OUTPUT).volume
    assert rms(volume - motionless(method)) < 1e-3 * rms(volume)


def test_a_reference_state_far_from_every_frame_is_reconstructed():
    shifted = MAPS @ (np.eye(4) + np.outer([-40, 0, 0, 0], [0, 0, 0, 1]))
    place = {"origin": np.add(GRID.origin, [40, 0, 0])}
    assert error(reconstruct(breathing(), motion=motion_from_transforms(shifted), **OUTPUT, **place).volume) < 0.15


def test_the_operator_gives_the_closed_form_and_its_exact_transpose():
    random, roomy = np.random.default_rng(0), Grid((40, 26, 34), 4)
    lines = projection_operator(GEOMETRY, roomy, MOTION) @ np.pad(truth(), 2).ravel()
    assert rms(lines - breathing().projections.ravel()) < 0.05 * rms(lines)
    rough = Motion(NODES, random.normal(0, 3, (2, 3, *NODES.shape)), random.normal(size=(VIEWS, 2)), tissue=0.02)
    operator = projection_operator(GEOMETRY, GRID, rough)
    images, volume = (random.normal(size=count) for count in operator.shape)
    assert (operator @ volume) @ images == pytest.approx(volume @ (operator.T @ images), rel=1e-3)


def write_fields(path, fields):
    image = sitk.GetImageFromArray(np.float32(fields), isVector=True)
    image.SetSpacing([*NODES.spacing, 1])
    image.SetOrigin([*NODES.origin, 0])
    sitk.WriteImage(image, str(path))
    return path


def fields_of(maps):
    return np.einsum("kij,zyxj->kzyxi", maps[:, :3, :3] - np.eye(3), NODES.points()) + maps[:, None, None, None, :3, 3]


def assert_follows(motion, maps):
    for frame in (0, 5, 40, VIEWS - 1):
        true = POINTS @ maps[frame, :3, :3].T + maps[frame, :3, 3]
        assert np.abs(motion.from_reference(POINTS, frame) - true).max() < 0.1


def test_the_command_takes_a_cycle_of_fields_with_phases_and_then_its_own_result(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    phases, depths = np.arange(VIEWS) / 13 % 1, np.array([0, 0.6, 1, 0.3])
    maps = np.eye(4) + np.interp(phases, np.arange(4) / 4, depths, period=1)[:, None, None] * INHALE
    write_scan(scan_of(pebbles(), GEOMETRY, maps), "scan")
    write_fields("dvf.mha", fields_of(np.eye(4) + depths[:, None, None] * INHALE))
    np.savetxt("phases.txt", phases)
    command = "reconstruct scan/projections.mha --geometry scan/geometry.xml --size 36,22,30 --spacing 4"
    assert main(f"{command} -o first --motion dvf.mha --signal phases.txt --method fdk".split()) == 0
    assert main(f"{command} -o second --motion first --iterations 2".split()) == 0
    first, second = read_result("first"), read_result("second")
    assert_follows(second.motion, maps)
    assert error(second.volume) < error(first.volume) < 0.7 * error(first.static)


@pytest.mark.parametrize("direction", ["from-reference", "to-reference"])
def test_one_matrix_or_field_for_each_frame(tmp_path, direction):
    given = MAPS if direction == "from-reference" else np.linalg.inv(MAPS)
    np.savetxt(tmp_path / "square.txt", given.reshape(VIEWS, 16))
    np.savetxt(tmp_path / "short.csv", given[:, :3].reshape(VIEWS, 12), delimiter=",")
    for name in ("square.txt", "short.csv"):
        assert_follows(read_motion(tmp_path / name, resting(), direction=direction), MAPS)
    if direction == "to-reference":
        path = write_fields(tmp_path / "each.mha", fields_of(given))
        assert_follows(read_motion(path, resting(), direction=direction), MAPS)


def test_six_numbers_turn_about_x_then_y_then_z_and_then_shift(tmp_path):
    (tmp_path / "poses.csv").write_text("rx,ry,rz,tx,ty,tz\n" + "90,0,90,1,2,3\n" * VIEWS)
    assert np.allclose(
        read_motion(tmp_path / "poses.csv", resting()).from_reference([[0, 10, 0]], 3), [1, 2, 13], atol=0.01
    )


def test_lines_of_dropped_frames_are_passed_over(tmp_path):
    np.savetxt(tmp_path / "all.txt", np.insert(MAPS, 3, 2 * np.eye(4), 0)[:, :3].reshape(-1, 12))
    assert_follows(read_motion(tmp_path / "all.txt", replace(resting(), facts={"dropped_frames": [3]})), MAPS)


def test_a_field_for_a_scan_in_the_patients_axes_gets_a_warning(tmp_path):
    path = write_fields(tmp_path / "each.mha", fields_of(MAPS))
    with pytest.warns(UserWarning, match="--frame-of-reference rtk"):
        read_motion(path, replace(resting(), frame_of_reference="lps"), direction="to-reference")


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("motions")
    write_scan(resting(), folder / "scan")
    write_result(replace(compensated("fdk"), frame_of_reference="lps"), folder / "lps")
    write_result(replace(compensated("fdk"), motion=still(5)), folder / "short")
    write_fields(folder / "dvf.mha", fields_of(MAPS[:4]))
    tables = {"phases": np.zeros(VIEWS), "percent": np.arange(VIEWS), "few": np.zeros((9, 6))}
    tables |= {"wide": np.zeros((VIEWS, 7)), "flat": np.zeros((VIEWS, 12)), "nan": np.full((VIEWS, 6), np.nan)}
    for name, table in (tables | {"poses": np.ones((VIEWS, 6))}).items():
        np.savetxt(folder / f"{name}.txt", table)
    (folder / "empty.txt").touch()
    return folder


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--preset known-motion", "needs a motion"),
        ("--motion missing.txt", "missing.txt"),
        ("--motion empty.txt", "empty.txt"),
        ("--motion nan.txt", "nan.txt"),
        ("--motion few.txt", "9 transforms, but the scan has 72"),
        ("--motion wide.txt", "7 numbers a line"),
        ("--motion flat.txt", "flattens"),
        ("--motion dvf.mha", "see --signal"),
        ("--motion dvf.mha --signal percent.txt", "phases run from 0 to 1"),
        ("--motion poses.txt --signal phases.txt", "takes no phases"),
        ("--motion short/volume.mha", "volume.mha"),
        ("--motion lps", "lps axes"),
        ("--motion short", "5 frames"),
        ("--motion poses.txt --motion-direction up", "from-reference or to-reference"),
        ("--motion poses.txt --method art", "no method"),
        ("--motion poses.txt --method fdk --iterations 3", "no iterations"),
        ("--motion poses.txt --preset optical-flow", "no option 'motion'"),
    ],
)
def test_bad_motions_get_one_line(files, monkeypatch, capsys, flags, cause):
    monkeypatch.chdir(files)
    assert main(f"reconstruct scan/projections.mha --geometry scan/geometry.xml -o result {flags}".split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line and not (files / "result").exists()


@pytest.mark.parametrize(("motion", "cause"), [(still(5), "5 frames"), (MAPS, "must be a Motion")])
def test_what_is_not_this_scans_motion_is_refused(motion, cause):
    with pytest.raises(InputError, match=cause):
        reconstruct(resting(), motion=motion)
    with pytest.raises(InputError, match=cause):
        projection_operator(GEOMETRY, GRID, motion)


def test_the_examples_of_the_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scan(breathing(), "scan")
    np.savetxt("transforms.txt", MAPS.reshape(VIEWS, 16))
    names = {}
    for example in examples("known-motion.md"):
        exec(example, names)
    result = names["result"]
    assert rms(names["volume"] - result.volume) < 0.6 * rms(result.static - result.volume)
    assert names["virtual"].facts["departure_mm"] < 0.01 and (tmp_path / "virtual/geometry.xml").exists()
