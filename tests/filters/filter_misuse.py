"""Misuse that could crash Python. As a script, this loads RTK once and runs each case in a process forked from it."""

import contextlib
import gc
import json
import os
import signal
import sys
import time

import itk
import numpy as np
import pytest
from itk_objects import GRID, IMAGE, SHAKING, SHIFTS, TURN, blob_scan, blobs, image, relative, rtk_geometry

from rtk_dynamic import (
    AnalyticCompensationFilter,
    InputError,
    MotionForwardProjectionFilter,
    WarpToFrameFilter,
    motion_from_itk_fields,
)

KEPT = []


def warper(**settings):
    return WarpToFrameFilter.New(image(blobs(GRID.points()), GRID), **{"Motion": SHAKING, "Frame": 0} | settings)


def after(process):
    return itk.AbsImageFilter[IMAGE, IMAGE].New(process.GetOutput(), InPlace=False)


def is_right(output):
    return relative(output, blobs(GRID.points())) < 1e-5


def churn():
    """Reuse whatever memory was freed."""
    gc.collect()
    return [np.full(GRID.count, np.nan, "f4") for _ in range(50)] + [[n] * 7 for n in range(20000)]


def case_pulled_from_downstream_before_any_update():
    process = warper()
    last = after(process)
    last.Update()
    assert is_right(last.GetOutput())


def case_collected_before_downstream_pulls():
    last = after(warper())
    churn()
    with contextlib.suppress(RuntimeError):
        last.Update()
    assert not last.GetOutput().GetBufferedRegion().GetNumberOfPixels()


def case_collected_while_cpp_holds_on():
    process = warper()
    last, source = after(process), process.GetOutput().GetSource()
    del process
    churn()
    for each in (last, source):
        with pytest.raises(RuntimeError):
            each.Update()


def case_upstream_is_gone():
    process = warper(InputVolume=warper().GetOutput())
    churn()
    with pytest.raises(InputError, match="is gone"):
        process.Update()


def case_outputs_and_inputs_that_are_not_there():
    process = warper()
    for call in (lambda: process.GetOutput(1), lambda: process[3], lambda: process.GetOutput(-1)):
        with pytest.raises(IndexError):
            call()
    assert len(list(process)) == 1 and process.GetInput(5) is None
    for arguments in [(4, process.GetInput()), (process,), (np.zeros((2, 2, 2), "f4"),), (itk.Image[itk.F, 2].New(),)]:
        with pytest.raises(InputError):
            process.SetInput(*arguments)


def case_missing_parts_pulled_from_downstream():
    scan, volume = blob_scan(TURN, SHIFTS), image(0, GRID)
    for inputs in [(), (scan,), (None, volume), (scan, volume)]:
        process = MotionForwardProjectionFilter.New(*inputs, Motion=SHAKING)
        with pytest.raises(RuntimeError):
            after(process).Update()
        with pytest.raises(InputError, match="call Set"):
            process.Update()


def case_images_without_pixels():
    picture, field = IMAGE.New(), itk.Image[itk.Vector[itk.F, 3], 3].New()
    with pytest.raises(InputError, match="is empty"):
        warper(InputVolume=picture).Update()
    picture.SetRegions([200, 200, 200])
    field.SetRegions([200, 200, 200])
    with pytest.raises(InputError, match="never allocated"):
        warper(InputVolume=picture).Update()
    with pytest.raises(InputError, match="never allocated"):
        motion_from_itk_fields(field, direction="to-reference")


def case_the_output_outlives_every_array():
    process = warper()
    process.Update()
    output = process.GetOutput()
    del process
    KEPT.append(churn())
    assert is_right(output)


def case_another_output_size_in_pieces():
    process = AnalyticCompensationFilter.New(blob_scan(TURN, SHIFTS), Geometry=rtk_geometry(TURN), Motion=SHAKING)
    pieces = itk.StreamingImageFilter[IMAGE, IMAGE].New(process, NumberOfStreamDivisions=3)
    pieces.Update()
    assert np.array_equal(pieces.GetOutput(), process.GetOutput()) and np.max(pieces.GetOutput()) > 0.3
    assert process.GetVirtualGeometry().GetGantryAngles()


def case_an_observer_updates_and_reads_the_output():
    process = warper()
    process.AddObserver(itk.ProgressEvent(), lambda: (process.Update(), itk.array_from_image(process.GetOutput())))
    process.Update()
    assert is_right(process.GetOutput())


def case_ctrl_c_while_pulled_from_downstream():
    process = warper()
    process.AddObserver(itk.ProgressEvent(), lambda: signal.raise_signal(signal.SIGINT))
    with pytest.raises(KeyboardInterrupt):
        with contextlib.suppress(RuntimeError):
            after(process).Update()
        time.sleep(0)


def case_a_failure_upstream_is_not_forgotten():
    def fail():
        raise ZeroDivisionError

    first = warper()
    tag = first.AddObserver(itk.StartEvent(), fail)
    last = warper(InputVolume=first)
    with pytest.raises(ZeroDivisionError):
        last.Update()
    first.RemoveObserver(tag)
    last.Update()
    assert is_right(last.GetOutput())


def case_made_without_new():
    with pytest.raises(TypeError, match="New"):
        WarpToFrameFilter()
    with pytest.raises(InputError, match="no input 0"):
        warper().Clone().Update()


def case_alive_with_observers_when_python_ends():
    process = MotionForwardProjectionFilter.New(Geometry=rtk_geometry(TURN))
    process.AddObserver(itk.AnyEvent(), lambda: None)
    KEPT.extend([process, after(process), warper()])


if __name__ == "__main__":
    after(warper()), itk.StreamingImageFilter
    statuses = {}
    for name in [name for name in dir() if name.startswith("case_")]:
        if not (child := os.fork()):
            signal.alarm(120)
            signal.signal(signal.SIGINT, signal.default_int_handler)
            globals()[name]()
            # Python's own way out takes a second with ITK loaded, so only the case that is about it goes there.
            sys.exit() if "python_ends" in name else os._exit(0)
        statuses[name] = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    print(json.dumps(statuses), flush=True)
    os._exit(0)
