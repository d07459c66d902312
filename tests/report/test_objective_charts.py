"""The charts of the objective, read back from the browser's drawing."""

from dataclasses import replace

import numpy as np
import pytest
from made_results import thorax_result

from rtk_dynamic.report.page import write_report

ODD = '</script><img src=x onerror="alert(1)">'


def step(spacing, block, held_out, **terms):
    return {"level": 0, "spacing_mm": spacing, "block": block, "length": 1.0, "terms": terms, "held_out": held_out}


STEPS = [
    step(8.0, "start", 1.1, data=1.0, volume=0.1, modes=0.0),
    step(8.0, "modes", 0.8, data=0.6, volume=0.1, modes=0.001),
    step(8.0, "volume", 0.7, data=0.5, volume=0.01, modes=0.001),
    step(4.0, "start", 1.2, data=1.0, volume=0.1, **{ODD: 1e-5}),
    step(4.0, ODD, 1.3, data=0.9, volume=0.1, modes=0.01, **{ODD: 1e-4}),
]


def with_objective(steps):
    result = thorax_result((16.0, 14.0, 12.0))
    return replace(result, metrics=result.metrics | {"objective": steps})


def texts(report, selector):
    return report.page.locator(selector).all_text_contents()


def test_j_its_data_term_and_the_held_out_views_break_at_each_start(opened):
    report = opened(with_objective(STEPS))
    expected = [[1.1, 0.701, 0.511], [1.1, 1.01], [1, 0.6, 0.5], [1, 0.9], [1.1, 0.8, 0.7], [1.2, 1.3]]
    for curve, counts, values in zip(report.curves("objective"), [[0, 1, 2], [3, 4]] * 3, expected, strict=True):
        np.testing.assert_allclose(curve[:-1], np.transpose([counts, values]), atol=0.002)
    assert texts(report, "#objective .swatch") == ["J", "data", "held-out views"]
    assert [text for text in texts(report, "#objective text") if "mm" in text] == ["8 mm", "4 mm"]
    assert "objective" not in report.page.inner_text(".records")


def test_small_priors_can_be_read_and_their_names_stay_text(opened):
    report = opened(with_objective(STEPS))
    assert texts(report, "#priors .swatch") == ["volume", "modes", ODD]
    ticks = report.page.locator("#priors text[text-anchor=end]").all()
    decades = np.polyfit(
        [float(tick.get_attribute("y")) - 4 for tick in ticks], [np.log10(float(t.text_content())) for t in ticks], 1
    )
    curves = [curve.get_attribute("points").split()[:-1] for curve in report.page.locator("#priors polyline").all()]
    drawn = [[round(np.polyval(decades, float(point.split(",")[1])), 2) for point in curve] for curve in curves]
    assert drawn == [[-1, -1, -2], [-1, -1], [-3, -3], [-2], [-5, -4]]


def test_a_value_that_is_no_number_leaves_a_gap(opened):
    steps = [
        step(8.0, "start", None, data=1.0),
        step(8.0, "modes", None, data=np.nan),
        step(8.0, "modes", None, data=0.5),
    ]
    report = opened(with_objective(steps))
    assert [len(curve) - 1 for curve in report.curves("objective")] == [1] * 4
    assert not report.page.locator("#priors").count()


@pytest.mark.parametrize("nothing", [[], None])
def test_without_an_objective_the_page_has_no_trace_of_it(tmp_path, nothing):
    write_report(tmp_path / "older.html", thorax_result((16.0, 14.0, 12.0)))
    write_report(tmp_path / "empty.html", with_objective(nothing))
    older, empty = ((tmp_path / name).read_text("utf-8") for name in ("older.html", "empty.html"))
    assert older == empty and "objective" not in older.lower() and "Priors" not in older
