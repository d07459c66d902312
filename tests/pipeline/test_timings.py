import time

import pytest
from small_chest import QUICK, chest, chest_result

from rtk_dynamic.api import plan
from rtk_dynamic.core.stopwatch import Stopwatch
from rtk_dynamic.pipeline import speed


def test_a_stage_that_comes_again_goes_on_counting(monkeypatch):
    now = {"wall": 100.0, "cpu": 7.0}
    monkeypatch.setattr(time, "perf_counter", lambda: now["wall"])
    monkeypatch.setattr(time, "process_time", lambda: now["cpu"])
    stopwatch = Stopwatch("first")
    for wall, cpu, stage in [(1, 2, "second"), (10, 5, "first"), (3, 4, "first")]:
        now.update(wall=now["wall"] + wall, cpu=now["cpu"] + cpu)
        stopwatch.begin(stage)
    assert stopwatch.timings() == {
        "first": {"seconds": 4, "cpu_seconds": 6},
        "second": {"seconds": 10, "cpu_seconds": 5},
    }


def test_a_result_names_its_stages_in_order():
    timings = chest_result().metrics["timings"]
    assert list(timings) == [
        "preparing",
        "volume at 8 mm",
        "motion at 8 mm",
        "static volume at 8 mm",
        "residuals",
        "uncertainty",
    ]
    assert timings["motion at 8 mm"]["cpu_seconds"] > 0


def test_the_predicted_time_follows_the_machine_and_the_threads(monkeypatch):
    def predicted(rate, threads):
        monkeypatch.setattr(speed, "work_a_second", lambda backend: rate)
        return plan(chest()[0], threads=threads, **QUICK).seconds

    assert predicted(1e9, 1) == pytest.approx(2 * predicted(2e9, 1))
    assert predicted(1e9, 1) / 4 < predicted(1e9, 4) < predicted(1e9, 1) / 2
