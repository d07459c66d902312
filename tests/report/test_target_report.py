"""The report of a target: its words, and the command that writes it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from made_results import contents, refusal, thorax_result

from rtk_dynamic import follow_target, write_result, write_target
from rtk_dynamic.cli.main import main
from rtk_dynamic.motion.model import still
from rtk_dynamic.report.target_verdict import verdict_on_target

COARSE = (16.0, 14.0, 12.0)


@cache
def ball():
    return follow_target(thorax_result(COARSE), point=(-83, 15, -20), radius=5, name="GTV")


def planned(**shares):
    """With a CTV that it always leaves, and a PTV inside which it stays for these shares of the time."""
    inside = {couch: {"time_share": share, "overshoot_mm": 2.5} for couch, share in shares.items()}
    statistics = {"inside": {"CTV": {"as_set_up": {"time_share": 0, "overshoot_mm": 9}}, "PTV_54": inside}}
    statistics |= {"couch_shift_mm": [1, -2, 3]}
    margins = {"CTV": ball().mask, "PTV_54": ball().itv}
    return replace(ball(), margins=margins, statistics=ball().statistics | statistics)


def test_the_words_say_whether_it_stays_inside_and_where_it_lies():
    verdict = verdict_on_target(planned(as_set_up=0.6, on_bone=0.999, on_target=1))
    assert (
        verdict.headline == "As the patient is set up, GTV reaches out of PTV_54 for 40% of the time, by up to 2.5 mm."
    )
    assert "bone, it reaches out of PTV_54 for 1% of" in verdict.text and "target, it stays inside" in verdict.text
    # The couch must go left, forwards and up, so the target lies the other way.
    assert "planned place, its mean position is 1.0 mm right, 2.0 mm posterior and 3.0 mm inferior" in verdict.text
    assert verdict.leaves and not verdict_on_target(planned(as_set_up=1, on_bone=1)).leaves


def test_without_a_plan_no_margin_is_claimed():
    verdict = verdict_on_target(ball())
    travel = np.linalg.norm(np.ptp(thorax_result(COARSE).track([(-83, 15, -20)], 0), axis=0))
    assert float(verdict.headline.split()[2]) == pytest.approx(travel, abs=0.3)
    assert "No planned margin" in verdict.text and "inside" not in verdict.text


def test_the_commands_write_a_targets_report(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_result(thorax_result(COARSE), "result")
    for _ in range(2):
        assert main(["target", "result", "--point=-83,15,-20", "--radius", "5", "-o", "first", "--overwrite"]) == 0
    assert "target travels" in (tmp_path / "first" / "report.html").read_text("utf-8")
    write_target(replace(planned(as_set_up=0.5), warnings=()), "second")
    assert main(["report", "result", "--target", "second"]) == 0
    page = (tmp_path / "second" / "report.html").read_text("utf-8")
    assert '<section class="check" id="verdict">' in page and "50% of the time" in page
    assert not (tmp_path / "result" / "report.html").exists()


def test_a_target_of_another_result_is_refused_and_its_files_are_kept(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    result = thorax_result(COARSE)
    write_result(result, "result")
    write_target(planned(as_set_up=1), "target")
    before = contents(tmp_path / "target")
    others = {
        "shorter": replace(result, motion=still(50), times=None),
        "shallower": replace(result, motion=replace(result.motion, amplitudes=result.motion.amplitudes / 2)),
    }
    for name, other in others.items():
        write_result(other, name)
        assert "another result" in refusal(capsys, main(["report", name, "--target", "target"]))
    for name in before:
        assert "overlaps" in refusal(capsys, main(["report", "result", "--target", "target", "-o", f"target/{name}"]))
    assert contents(tmp_path / "target") == before
