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
from rtk_dynamic.motion.model import still
from rtk_dynamic.motion.warp import Warp
from rtk_dynamic.report.charts import ticks
from rtk_dynamic.report.planes import motion_range, planes_through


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
        self.text += data

    def find(self, name):
        return [attributes for tag, attributes in self.tags if tag == name]

    def pictures(self):
        data = (base64.b64decode(image["src"].partition(",")[2]) for image in self.find("img"))
        return [np.asarray(Image.open(io.BytesIO(png)), float) for png in data]


def test_the_page_holds_everything_and_fetches_nothing(tmp_path):
    page = Page(thorax_result(), tmp_path)
    for words in ("research software", "Amplitude", "Residuals", "Convergence", "Warnings", "Settings", "thorax"):
        assert words in page.text
    links = [attributes[name] for _, attributes in page.tags for name in ("src", "href") if name in attributes]
    assert all(link.startswith("data:") for link in links)
    assert len(page.find("polyline")) == 1 + 2 + 2
    pictures = page.pictures()
    assert len(pictures) == 3 * (2 + int(page.find("input")[0]["max"]) + 1 + 1)
    before, after, inhale, exhale = (pictures[3 * row] for row in (0, 1, 2, 2 + 8))
    assert np.abs(exhale - after).mean() < 0.2 * np.abs(before - after).mean() < 0.2 * np.abs(inhale - after).mean()


def test_the_corrections_are_listed_with_their_sources(tmp_path):
    result = with_corrections(thorax_result((16.0, 14.0, 12.0)))
    text = Page(result, tmp_path / "whole").text
    for words in ("scatter, hardening", "0.93 ± 0.04 (fitted)", "12, 13 (assumed)", "keV70", "percent12.5", " HU."):
        assert text.count(words) == 1
    odd = "<script>alert(1)</script>"
    values = {odd: {"value": odd, "source": odd, "deviation": odd}, "lag": {}, "bare": 7}
    page = Page(replace(result, metrics={"corrections": {"values": values, "rays": None}}), tmp_path / "odd")
    assert page.text.count(odd) == 4 and "bare7" in page.text and len(page.find("script")) == 1


def test_text_from_the_input_stays_text(tmp_path):
    text = '</td><script>alert("é")</script><img src=x> &amp;'
    result = thorax_result()
    level = {"level": text, "spacing_mm": 4, "iteration": 0, "residual_rms": 1}
    metrics = {"warnings": [text], "scan": {text: [text]}, "settings": {"preset": text}, text: 1}
    metrics["convergence"] = [level, level | {"level": 2}]
    page = Page(replace(result, motion=replace(result.motion, names=(text,)), metrics=metrics), tmp_path)
    assert page.text.count(text) == 7
    assert len(page.find("script")) == 1 and all(image["src"] != "x" for image in page.find("img"))


def test_a_still_empty_slice_gets_a_report(tmp_path):
    blank = np.zeros((6, 1, 5))
    page = Page(Result(Grid((5, 1, 6), 1), blank, blank, still(3)), tmp_path)
    assert "No motion was found" in page.text
    assert [picture.shape for picture in page.pictures()] == [(6, 5)] * 2


@pytest.mark.parametrize(("axes", "corner"), [("lps", (-1, 0, 0)), ("rtk", (-1, -1, 0))])
def test_planes_are_turned_as_their_labels_say(axes, corner):
    """The voxel that is superior, anterior and on the patient's right lies top left, but for RTK's z-y plane."""
    grid, volume = Grid((4, 5, 6), 1), np.zeros((6, 5, 4))
    volume[corner] = 1
    planes = planes_through(Result(grid, volume, volume, still(1), frame_of_reference=axes), grid.points()[corner])
    assert [plane.cut(volume)[0, -1 if plane.name == "z-y" else 0] for plane in planes] == [1, 1, 1]
    assert [plane.cut(volume).shape[::-1] for plane in planes] == [plane.extent for plane in planes]


def test_the_film_shows_slices_of_the_whole_frame():
    result = thorax_result()
    for plane in planes_through(result, (-80, 12, -50)):
        (found,) = plane.at_frames(Warp(result.volume, result.grid), result.motion, [10])
        np.testing.assert_allclose(found, plane.cut(result.frame(10)), atol=1e-6)


def test_amplitude_is_from_peak_to_peak():
    motion = Motion(Grid(1, 1), np.reshape([0, 3, 4], (1, 3, 1, 1, 1)), [[0], [1], [-1]])
    assert motion_range(motion).item() == pytest.approx(10)


@pytest.mark.parametrize("span", [(0, 0), (0, 0.043), (-3.2, 11), (0, 675)])
def test_ticks_span_the_data(span):
    found = ticks(*span)
    assert found[0] <= span[0] and found[-1] >= span[1] and 2 <= len(found) <= 8
