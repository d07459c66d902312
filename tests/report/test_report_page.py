import base64
import io
from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pytest
from made_results import thorax_result, with_corrections
from PIL import Image

from rtk_dynamic import Grid, Motion, Result, write_result
from rtk_dynamic.cli.main import main
from rtk_dynamic.core.orientation import SCANNER_AXES, rtk_to_lps
from rtk_dynamic.motion.model import still
from rtk_dynamic.report.layouts import axis_names, layouts_of
from rtk_dynamic.report.maps import motion_range
from rtk_dynamic.report.planes import most_changed_point, planes_through
from rtk_dynamic.report.scene import MOST_VOXELS, shown_grid
from rtk_dynamic.report.survey import survey_of
from rtk_dynamic.report.verdict import verdict_on


class Page(HTMLParser):
    def __init__(self, result, folder):
        super().__init__()
        self.tags, self.text = [], ""
        write_result(result, folder)
        assert main(["report", str(folder)]) == 0
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        if self.lasttag not in ("script", "style"):
            self.text += data

    def find(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]

    def pictures(self):
        data = (base64.b64decode(image["src"].partition(",")[2]) for image in self.find("img"))
        return [np.asarray(Image.open(io.BytesIO(png)), float) for png in data]


def test_the_page_holds_everything_and_fetches_nothing(tmp_path):
    result = thorax_result()
    page = Page(result, tmp_path)
    for words in ("research software", "Residuals", "Convergence", "no warnings", "Settings", "thorax"):
        assert words in page.text
    links = [attributes[name] for _, attributes in page.tags for name in ("src", "href") if name in attributes]
    assert all(link.startswith("data:") for link in links)
    row = round(result.grid.index(most_changed_point(result))[1])
    for picture, volume in zip(page.pictures()[::3], (result.static, result.volume), strict=True):
        assert np.corrcoef(picture.ravel(), volume[::-1, row].ravel())[0, 1] > 0.999


def test_the_corrections_are_listed_with_their_sources(tmp_path):
    result = with_corrections(thorax_result((16.0, 14.0, 12.0)))
    text = Page(result, tmp_path / "whole").text
    for words in (
        "scatter, hardening",
        "0.93 ± 0.04 (fitted)",
        "12, 13 (assumed)",
        "keV70",
        "percent12.5",
        "-1000 to ",
    ):
        assert text.count(words) == 1
    odd = "<script>alert(1)</script>"
    values = {odd: {"value": odd, "source": odd, "deviation": odd}, "lag": {}, "bare": 7}
    page = Page(replace(result, metrics={"corrections": {"values": values, "rays": None}}), tmp_path / "odd")
    assert page.text.count(odd) == 4 and "bare7" in page.text and len(page.find("script")) == 2


def test_text_from_the_input_stays_text(tmp_path):
    text = '</td><script>alert("é")</script><img src=x> &amp;'
    result = thorax_result()
    level = {"level": text, "spacing_mm": 4, "iteration": 0, "residual_rms": 1}
    metrics = {"warnings": [text], "scan": {text: [text]}, "settings": {"preset": text}, text: 1}
    metrics["convergence"] = [level, level | {"level": 2}]
    page = Page(replace(result, motion=replace(result.motion, names=(text,)), metrics=metrics), tmp_path)
    assert page.text.count(text) == 6
    assert len(page.find("script")) == 2 and all(image["src"] != "x" for image in page.find("img"))


def test_a_still_empty_slice_gets_a_report(tmp_path):
    blank = np.zeros((6, 1, 5))
    page = Page(Result(Grid((5, 1, 6), 1), blank, blank, still(3)), tmp_path)
    assert "No motion was found" in page.text
    assert [picture.shape for picture in page.pictures()] == [(6, 5)] * 2


def test_what_could_name_the_patient_is_left_out(tmp_path):
    scan = {"acquired": "2031-07-09T08:15:00", "planning_ct": {"series": "1.2.826.77"}, "kV": 120}
    result = replace(thorax_result(), metrics={"scan": scan}, times=1941351300 + thorax_result().times)
    assert "kV120" in Page(result, tmp_path).text
    text = (tmp_path / "report.html").read_text("utf-8")
    assert not any(secret in text for secret in ("2031-07", "1.2.826", "19413513"))


@pytest.mark.parametrize(
    ("metrics", "level", "words"),
    [
        ({}, "fine", "4 whole breaths of 4.0 s on average"),
        ({}, "fine", "falls by 75%"),
        ({"warnings": ["Look!"]}, "check", "there is a warning to read first"),
        ({"smallest_jacobian": -0.1}, "bad", "Do not rely on this motion: it folds"),
        ({"residual_rms": {"before": 1, "after": 1.2}}, "bad", "worse than none"),
        ({"settings": {"preset": "known-motion"}}, "fine", "The given motion was corrected"),
    ],
)
def test_the_verdict(metrics, level, words):
    result = thorax_result((16.0, 14.0, 12.0))
    verdict = verdict_on(survey_of(replace(result, metrics=result.metrics | metrics)))
    assert verdict.level == level and words in " ".join([verdict.headline, *verdict.paragraphs])


@pytest.mark.parametrize("position", ["HFS", "FFP"])
@pytest.mark.parametrize("scanner", SCANNER_AXES)
def test_a_patient_is_upright_in_any_axes(scanner, position):
    """The voxel that is superior, anterior and on the patient's right lies top left."""
    grid, axes = Grid((4, 5, 6), 1), rtk_to_lps(position, SCANNER_AXES[scanner])
    towards_corner = grid.points() @ axes.T @ [-1, -1, 1]
    volume = towards_corner == towards_corner.max()
    layouts = layouts_of(Result(grid, volume, volume, still(1), patient_axes=axes))
    planes = planes_through(grid, layouts, grid.points()[volume][0])
    assert [plane.cut(volume)[0, 0] for plane in planes] == [1, 1, 1]
    assert [plane.cut(volume).shape[::-1] for plane in planes] == [plane.extent for plane in planes]
    assert ["".join(layout.edges) for layout in layouts] == ["RLSI", "APSI", "RLAP"]
    assert axis_names(layouts)[np.abs(axes[2]).argmax()].endswith("superior" if axes[2].sum() > 0 else "inferior")


def test_without_a_patient_the_edges_name_the_axes():
    grid = Grid((4, 5, 6), 1)
    layouts = layouts_of(Result(grid, np.zeros(grid.shape), np.zeros(grid.shape), still(1)))
    assert [layout.name for layout in layouts] == ["x-y", "z-y", "x-z"]
    for plane in planes_through(grid, layouts, (0, 0, 0)):
        for edge, place in zip(plane.layout.edges, [(1, 0), (1, -1), (0, 1), (-1, 1)], strict=True):
            coordinates = float(f"{edge[0]}1") * grid.points()[..., "xyz".index(edge[1])]
            assert plane.cut(coordinates)[place] == coordinates.max()


def test_a_patient_whose_lungs_contradict_the_axes_is_shown_head_up():
    result = thorax_result()
    motion = replace(result.motion, modes=result.motion.modes[:, :, ::-1] * np.reshape([1, 1, -1], (3, 1, 1, 1)))
    coronal, *_ = layouts_of(replace(result, volume=result.volume[::-1], motion=motion))
    assert not coronal.flipped and coronal.edges == ("-x", "+x", "S", "I")


def test_amplitude_is_from_peak_to_peak_also_between_far_nodes():
    nodes = Grid((2, 1, 1), 100)
    swing = np.reshape([0, 0, -3, 3, -4, 4], (1, 3, 1, 1, 2))
    found = motion_range(Motion(nodes, swing, [[0], [1], [-1]]), Grid((3, 1, 1), 50))
    np.testing.assert_allclose(found.ravel(), [10, 0, 10])


@pytest.mark.parametrize(
    ("size", "spacing"), [((410, 410, 264), 1), ((800, 1100, 30), (0.2, 0.2, 1)), ((4000, 1, 4000), 1)]
)
def test_the_viewers_voxels_are_bounded_and_fill_the_same_box(size, spacing):
    grid = Grid(size, spacing, (3, 4, 5))
    shown = shown_grid(grid)
    assert 0.9 * MOST_VOXELS < shown.count <= MOST_VOXELS
    boxes = [each.bounds + np.outer([-0.5, 0.5], each.spacing) for each in (grid, shown)]
    np.testing.assert_allclose(*boxes)
