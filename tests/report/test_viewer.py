"""The viewer, worked by mouse and keys. What it shows is compared with what Python computes."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from made_results import thorax_result, with_corrections
from scipy.spatial.transform import Rotation

from rtk_dynamic import Grid, Motion, Result, follow_target, motion_from_transforms, read_result, to_hounsfield
from rtk_dynamic.motion.model import still
from rtk_dynamic.motion.uncertainty import Uncertainty
from rtk_dynamic.report import greys, scene

TUMOUR = (-83.5, 14.75, -20)  # a voxel's centre
ROUNDING = 10.5  # HU: half a step of the viewer's volumes, and of the figure shown


@cache
def chest():
    """With Hounsfield units, a second mode, and an uncertainty whose three parts all count."""
    result, random = with_corrections(thorax_result()), np.random.default_rng(0)
    first = result.motion
    sway = np.cos(first.control_grid.points()[..., 2] / 90) * np.reshape([3, 1, 0], (3, 1, 1, 1))
    amplitudes = np.column_stack([first.amplitudes, np.sin(np.arange(100) / 7)])
    motion = replace(first, modes=[first.modes[0], sway], amplitudes=amplitudes, names=("breathing", "sway"))
    nodes = Grid((9, 7, 8), 45)
    parts = [(2, 3, *nodes.shape), (100, 2), (3, *nodes.shape), (100, 3)]
    sizes = (random.uniform(0.5, 1, shape) * size for shape, size in zip(parts, (1, 0.1, 0.7, 1.5), strict=True))
    return replace(result, motion=motion, uncertainty=Uncertainty(nodes, *sizes))


def voxel_of(result, point):
    return tuple(np.rint(result.grid.index(point)).astype(int)[::-1])


def planes(volume, voxel):
    """Coronal, sagittal and axial, as radiologists see them."""
    z, y, x = voxel
    return volume[::-1, y], volume[::-1, :, x], volume[z]


def windowed(units, level, width):
    return 255 * np.clip((units - level) / width + 0.5, 0, 1)


def test_it_starts_on_the_isocentre_and_mouse_and_keys_move_the_planes(opened):
    result = chest()
    report, points = opened(result), result.grid.points()
    assert (np.abs(report.cursor()) <= np.divide(result.grid.spacing, 2)).all()
    letters = [report.view(pane).locator("b").all_inner_texts() for pane in range(3)]
    assert letters == [list("RLSI"), list("APSI"), list("RLAP")]
    for pane, (column, row) in enumerate([(11, 24), (19, 22), (30, 9)]):
        expected = planes(points, voxel_of(result, report.cursor()))[pane][row, column]
        report.click(pane, column, row)
        np.testing.assert_allclose(report.cursor(), expected)
        for name, volume in (("after", result.volume), ("before", result.static)):
            units = to_hounsfield(result, volume)[voxel_of(result, expected)]
            assert report.value(name) == pytest.approx(units, abs=ROUNDING)

    start = report.cursor()
    report.page.mouse.wheel(0, -100)
    report.page.wait_for_function(f"() => document.getElementById('z').value == {start[2] + 6}")
    for key in ("ArrowRight", "ArrowUp", "ArrowUp", "PageDown", "PageDown"):
        report.page.keyboard.press(key)
    np.testing.assert_allclose(report.cursor() - start, [8, -14, -6])
    assert report.page.locator(".pane figcaption").nth(2).inner_text() == f"Axial, z = {start[2] - 6:.1f} mm"

    report.go_to(TUMOUR)
    report.press("4×")
    report.view(0).click()  # the middle of a zoomed plane is the cursor
    np.testing.assert_allclose(report.cursor(), TUMOUR)
    report.go_to((1e6, -1e6, 0))
    np.testing.assert_allclose(report.cursor()[:2], result.grid.bounds[[1, 0], [0, 1]])


def test_windows_are_in_hounsfield_units(opened):
    result = chest()
    report = opened(result)
    report.go_to(TUMOUR)
    units = planes(to_hounsfield(result), voxel_of(result, TUMOUR))
    for name, level, width in (("Lung", -600, 1500), ("Soft tissue", 40, 400), (None, -200, 900)):
        if name:
            report.press(name)
        else:
            report.page.fill("#level", str(level))
            report.page.fill("#width", str(width))
        for pane in range(3):
            assert np.abs(report.greys(pane) - windowed(units[pane], level, width)).max() < 255 * ROUNDING / width + 0.5


def test_one_slider_uncovers_the_static_volume(opened):
    result = chest()
    report = opened(replace(result, static=np.full(result.grid.shape, 0.1)))
    report.page.uncheck("#cross")
    report.press("Bone")
    for share in (0, 30, 100):
        report.page.fill("#wipe", str(share))
        assert np.mean(report.seen(2) == 255) == pytest.approx(share / 100 * 238 / 344, abs=0.03)


def test_a_frame_is_warped_as_in_python(opened, monkeypatch):
    monkeypatch.setattr(greys, "STEP_HU", 1)  # or the rounding would hide an error of the warp
    result = chest()
    report = opened(result)
    report.go_to(TUMOUR)
    report.press("Lung")
    report.page.fill("#frame", "10")
    assert report.page.inner_text("#moment") == "frame 10, 2.0 s"
    voxel, units = voxel_of(result, TUMOUR), to_hounsfield(result, result.frame(10))
    for pane, expected in enumerate(planes(units, voxel)):
        errors = np.abs(report.greys(pane) - windowed(expected, -600, 1500)) * 1500 / 255
        assert errors.max() < 5  # half a grey level is 3 HU
    assert np.abs(planes(units - to_hounsfield(result), voxel)[0]).max() > 500
    assert report.value("after") == pytest.approx(units[voxel], abs=2)


def test_the_film_plays_and_keeps_to_one_breath_if_asked(opened):
    report = opened(chest())
    report.go_to(TUMOUR)
    reference = report.greys(0)
    report.page.clock.install()
    report.page.clock.pause_at(2e9)
    report.press("Play")
    report.page.clock.run_for(2100)
    report.press("Pause")
    assert report.page.inner_text("#moment") == "frame 10, 2.0 s"
    assert np.abs(report.greys(0) - reference).max() > 100
    report.page.check("#one-breath")
    report.view(0).press("Space")
    frames = []
    for _ in range(12):
        report.page.clock.fast_forward(500)
        frames.append(int(report.page.input_value("#frame")))
    breaths = {(frame - 10) // 20 for frame in frames}  # from inhale to inhale
    assert len(breaths) == 1 and np.ptp(frames) >= 15
    report.press("Reference")
    assert (report.greys(0) == reference).all()


def test_a_clicked_point_has_pythons_path_and_uncertainty(opened):
    result = chest()
    report = opened(result)
    report.page.fill("#frame", "10")
    report.click(0, 11, 30)
    path = result.track([report.cursor()], 10)[:, 0]
    deviations = result.track_uncertainty(result.motion.to_reference([report.cursor()], 10), "reference")[:, 0]
    assert np.ptp(path[:, 2]) > 5
    for axis, (curve, band) in enumerate(
        zip(report.curves("point-path"), report.curves("point-path", "polygon"), strict=True)
    ):
        np.testing.assert_allclose(curve[:100, 0], result.times, atol=0.01)
        np.testing.assert_allclose(curve[:100, 1], path[:, axis] - path[:, axis].mean(), atol=0.02)
        np.testing.assert_allclose(band[:100, 1] - curve[:100, 1], deviations[:, axis], atol=0.02)
    expected = [path.mean(0), np.ptp(path, axis=0), np.sqrt(np.mean(deviations**2, 0))]
    np.testing.assert_allclose(report.table("point-path").T, expected, atol=0.06)

    chart = report.page.locator("#point-path svg")
    chart.click(position={"x": chart.bounding_box()["width"] - 12, "y": 60})
    assert report.page.inner_text("#moment") == "frame 99, 19.8 s"


def test_it_starts_on_a_target_whose_contour_moves_with_the_film(opened):
    result, name = chest(), "<b>GTV</b>"
    target = follow_target(result, point=TUMOUR, radius=10, name=name)
    slab = np.abs(target.grid.points() - TUMOUR).max(-1) < 11
    report = opened(result, replace(target, margins={"PTV": slab}, warnings=("Mind the rib.",)))
    np.testing.assert_allclose(report.cursor(), TUMOUR)
    assert report.page.inner_text("#zooms [aria-pressed=true]") != "1×"
    assert report.page.inner_text("#verdict li") == "Mind the rib."
    assert report.page.inner_text("#target-path h2") == f"Path of {name}"
    np.testing.assert_allclose(report.table("target-path")[:, 1], np.ptp(target.centres, axis=0), atol=0.06)
    bands = report.curves("target-path", "polygon")
    np.testing.assert_allclose(bands[2][:100, 1] - bands[2][:99:-1, 1], 2 * target.deviations[:, 2], atol=0.04)

    def box(number):
        """Of a contour in the coronal plane, [2, xz] in mm."""
        columns, rows = np.transpose(report.outline(0, number))
        x, z = result.grid.bounds[0, 0] + 8 * columns, result.grid.bounds[1, 2] - 6 * rows
        return np.column_stack([x, z[::-1]])

    np.testing.assert_allclose(box(0), np.add(TUMOUR[::2], [[-10], [10]]), atol=0.7)
    standing = [box(1), box(2)]
    report.page.fill("#frame", "10")
    inhaled = result.motion.from_reference([TUMOUR], 10)[0]
    assert inhaled[2] < TUMOUR[2] - 5
    np.testing.assert_allclose(box(0).mean(0), inhaled[::2], atol=0.7)
    np.testing.assert_array_equal([box(1), box(2)], standing)
    np.testing.assert_allclose(box(1)[:, 1], [box(0)[0, 1], TUMOUR[2] + 10], atol=1)  # the ITV spans the breath

    report.page.get_by_label("PTV, matched on bone").uncheck()
    assert report.outline(0, 2) is None
    report.press("Isocentre")
    assert report.outline(1, 0) is None and report.outline(1, 1) is None
    report.press(name)
    assert (np.abs(report.cursor() - inhaled) <= np.divide(result.grid.spacing, 2)).all()


def test_the_maps_show_amplitude_and_uncertainty(opened):
    result = replace(chest(), volume=0.02 * (chest().volume > 0))  # uniform, since the anatomy shades the colours
    report, voxel = opened(result), voxel_of(result, TUMOUR)
    report.go_to(TUMOUR)
    shifts = [result.motion.to_reference([TUMOUR], frame)[0] for frame in range(100)]
    assert report.value("amplitude") == pytest.approx(np.linalg.norm(np.ptp(shifts, axis=0)), abs=0.11)
    assert report.value("uncertainty") == pytest.approx(result.uncertainty_map()[voxel], abs=0.08)
    report.press("Uncertainty")
    top = float(report.page.inner_text("#map-top").split()[0])
    reds = np.interp(planes(result.uncertainty_map(), voxel)[0] / top, np.linspace(0, 1, 5), [20, 120, 215, 250, 255])
    anatomy = planes(result.volume, voxel)[0]
    assert np.abs(report.greys(0) - reds)[anatomy > 0].max() < 5 and not report.greys(0)[anatomy == 0].any()


def test_the_charts_draw_the_metrics(opened):
    result = chest()
    report = opened(result)
    for curve, name in zip(report.curves("residuals"), ("after", "before"), strict=True):
        np.testing.assert_allclose(curve[:-1, 1], result.metrics["residual_rms_by_frame"][name], atol=1e-4)
    steps = np.concatenate([curve[:-1] for curve in report.curves("convergence")])
    np.testing.assert_allclose(steps, [(n, 0.1 / n) for n in range(1, 7)], atol=1e-3)
    np.testing.assert_allclose(report.curves("signal")[0][:-1, 1], result.motion.amplitudes[:, 0], atol=1e-3)


def test_a_turning_slice_without_times_or_hounsfield_units(opened):
    """Past a right angle, where fixed-point steps no longer find a point."""
    grid, turns = Grid((41, 1, 31), 2), np.tile(np.eye(4), (12, 1, 1))
    turns[:, :3, :3] = Rotation.from_rotvec(np.outer(np.arange(12), [0, 0.2, 0])).as_matrix()
    volume = 0.3 * np.exp(-np.sum((grid.points() - [10, 0, 6]) ** 2, -1) / 200)
    result = Result(grid, volume, volume, motion_from_transforms(turns))
    report = opened(result)
    assert report.page.locator(".view").count() == 1 and report.page.inner_text("#unit") == "per mm"
    report.click(0, 25, 12)
    assert report.cursor().tolist() == [10, 0, 6] and report.value("after") == pytest.approx(0.3, abs=0.002)
    path = result.track([[10, 0, 6]], 0)[:, 0]
    np.testing.assert_allclose(report.table("point-path")[:, 1], np.ptp(path, axis=0), atol=0.06)
    assert np.isnan(report.table("point-path")[:, 2]).all()
    report.page.fill("#frame", "11")
    assert report.page.inner_text("#moment") == "frame 11"
    white = float(report.page.input_value("#width"))
    assert np.abs(report.greys(0) - 255 * result.frame(11)[::-1, 0] / white).max() < 3
    report.press("Uncertainty")
    assert "has no uncertainty" in report.page.inner_text("#map-note")


def test_a_result_without_motion_has_no_film(opened):
    result = replace(thorax_result(), motion=still(100))
    report = opened(result, follow_target(result, point=TUMOUR, radius=5))
    assert report.outline(0, 0) == report.outline(0, 1) is not None  # the ITV is the target
    assert "No motion was found" in report.page.inner_text("#verdict")
    assert not report.page.is_visible("#play") and not report.page.locator(".path").count()
    report.go_to((-147.5, 0, -20))
    report.view(0).press("Space")
    assert report.page.inner_text("#unit") == "HU (estimated)" and report.greys(0).max() > 200


@pytest.mark.parametrize("name", ["version 1", "blank", "one voxel"])
def test_the_barest_results_open(opened, name):
    blank, nudge = np.zeros((6, 1, 5)), Motion(Grid(1, 1), np.ones((1, 3, 1, 1, 1)), [[1]])
    result = {
        "version 1": read_result(Path(__file__).parents[1] / "samples" / "result-v1"),
        "blank": Result(Grid((5, 1, 6), 1), blank, blank, still(3)),
        "one voxel": Result(Grid(1, 1), [[[2]]], [[[1]]], nudge),
    }[name]
    report = opened(result)
    if report.page.is_visible("#play"):
        report.press("Play")
        report.press("Reference")
    report.click(0, 0, 0)
    assert report.value("after") == pytest.approx(result.volume[voxel_of(result, report.cursor())], abs=0.11)
    assert report.page.inner_text("#residuals") == "Not recorded."


def test_a_large_result_is_shown_coarser_and_says_so(opened, monkeypatch):
    grid, nodes = Grid(40, 1), Grid(30, 2)
    ramp = 1 + grid.points() @ [0.01, 0.02, -0.015]
    stretch = Motion(nodes, [np.moveaxis(nodes.points(), -1, 0) / 4], [[0], [1]])
    monkeypatch.setattr(scene, "MOST_VOXELS", 20**3)
    monkeypatch.setattr(scene, "MOST_MODE_VALUES", 3 * 10**3)
    report = opened(Result(grid, ramp, ramp, stretch))
    assert report.greys(0).shape == (20, 20) and "voxels of 2 × 2 × 2 mm" in report.page.inner_text("body")
    report.go_to((15, -5, 9))
    assert report.value("after") == pytest.approx(1 + 0.15 - 0.1 - 0.135, abs=0.008)
    np.testing.assert_allclose(report.table("point-path")[:, 1], [3, 1, 1.8], atol=0.01)


def test_a_narrow_window_needs_no_scrolling_sideways(opened):
    report = opened(replace(chest(), metrics=chest().metrics | {"warnings": ["x" * 300]}))
    report.page.set_viewport_size({"width": 360, "height": 700})
    assert report.page.evaluate("document.documentElement.scrollWidth") <= 360
    report.click(1, 19, 22)
    assert report.cursor()[1] == chest().grid.coordinates(1)[19]


def test_text_from_the_input_stays_text_in_the_charts(opened):
    text = '</script><img src=x onerror="alert(1)"><!-- é &amp;'
    level = {"level": text, "spacing_mm": 4, "iteration": 0, "residual_rms": 1}
    report = opened(replace(chest(), metrics={"convergence": [level, level | {"level": 2, "residual_rms": None}]}))
    assert report.page.inner_text("#convergence .legend") == f"level {text}, 4 mm"
