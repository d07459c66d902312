"""The filters as parts of ITK's pipeline."""

import gc
import pydoc
import weakref

import itk
import numpy as np
import pytest
from geometries import PARAMETERS
from itk_objects import (
    GRID,
    IMAGE,
    SHAKING,
    SHIFTS,
    TURN,
    blob_scan,
    blobs,
    image,
    placed,
    points_of,
    relative,
    rtk_geometry,
    stack,
)
from scipy.spatial.transform import Rotation

import rtk_dynamic
from rtk_dynamic import (
    InputError,
    Motion,
    MotionCompensatedReconstructionFilter,
    motion_compensated_reconstruction_filter,
    motion_forward_projection_filter,
    warp_to_frame_filter,
)
from rtk_dynamic.methods import methods
from rtk_dynamic.pipeline.options import Count

FILTERS = [name for name in rtk_dynamic.__all__ if name.endswith("Filter")]
DIRECTIONS = {
    "plain": np.eye(3),
    "flipped": np.diag([-1, 1, -1]),
    "exchanged": [[0, -1, 0], [0, 0, 1], [1, 0, 0]],
    "oblique": Rotation.from_rotvec([0.3, -0.5, 0.2]).as_matrix(),
}


def compensation(**settings):
    settings = {"Geometry": rtk_geometry(TURN), "Motion": SHAKING, "Quality": "fast"} | settings
    return MotionCompensatedReconstructionFilter.New(image(7, GRID), blob_scan(TURN, SHIFTS), **settings)


def events(process, kind):
    seen = []
    process.AddObserver(kind(), lambda: seen.append(process.GetProgress()))
    return seen


@pytest.mark.parametrize("name", FILTERS)
def test_each_filter_is_a_process_object_with_a_function_and_visible_setters(name):
    kind = getattr(rtk_dynamic, name)
    process, text = kind.New(), pydoc.render_doc(kind, renderer=pydoc.plaintext)
    assert isinstance(process, itk.ProcessObject) and process.GetNameOfClass() == name
    assert name.lower() in [other.replace("_", "") for other in rtk_dynamic.__all__]
    for setter in {name for name in dir(kind) if name.startswith("Set")} - set(dir(itk.PyImageFilter[IMAGE, IMAGE])):
        method = getattr(kind, setter)
        assert method.__annotations__ and method.__doc__.splitlines()[0] in text
        assert hasattr(kind, f"G{setter[1:]}")
    with pytest.raises(InputError, match="has no input 0; call SetInput"):
        process.Update()


@pytest.mark.parametrize("name", [name for name in FILTERS if hasattr(getattr(rtk_dynamic, name), "_PRESET")])
def test_each_option_of_a_preset_has_its_setter(name):
    kind = getattr(rtk_dynamic, name)
    process, options = kind.New(), methods()[kind._PRESET].options.declared()
    for option in (option for option in options if option.name not in kind._WITHOUT):
        assert option.meaning[1:] in getattr(kind, option.setter).__doc__
        if isinstance(option.kind, Count):
            getattr(process, option.setter)(9)
            assert getattr(process, f"G{option.setter[1:]}")() == process._options()[option.name] == 9


def test_it_runs_only_when_asked_and_again_only_after_a_change():
    process = compensation(Method="fdk")
    runs = events(process, itk.StartEvent)
    process.UpdateOutputInformation()
    assert not runs and tuple(itk.size(process.GetOutput())) == GRID.size
    with pytest.raises(InputError, match="call Update"):
        process.GetResult()
    unchanged = [lambda: None, lambda: process.SetMethod("fdk"), lambda: process.SetMotion(SHAKING)]
    unchanged += [lambda: process.SetGeometry(process.GetGeometry()), lambda: process.SetInput(1, process.GetInput(1))]
    for call in unchanged:
        call()
        process.Update()
        assert len(runs) == 1
    changes = [
        lambda: process.SetMethod("sart"),
        process.GetInputProjectionStack().Modified,
        process.GetGeometry().Modified,
    ]
    for count, call in enumerate(changes, 2):
        call()
        process.Update()
        assert len(runs) == count
    process.SetInputVolume(placed(np.eye(3), size=(5, 6, 7)))
    process.Update()
    assert itk.array_from_image(process.GetOutput()).shape == (7, 6, 5)


def test_a_signal_is_copied_and_compared_by_value():
    signal = np.arange(5.0)
    process = rtk_dynamic.DynamicReconstructionFilter.New(signal=signal, TimeFunctions=["linear", signal])
    before = process.GetMTime()
    process.SetSignal(signal.tolist())
    process.SetTimeFunctions(["linear", signal])
    assert process.GetMTime() == before
    signal[0] = 9
    assert process.GetSignal()[0] == 0
    process.SetSignal(signal)
    assert process.GetMTime() > before


def test_updating_a_streaming_writer_alone_runs_reader_and_filter_once(tmp_path):
    itk.imwrite(blob_scan(TURN, SHIFTS), tmp_path / "projections.mha")
    reader = itk.ProjectionsReader[IMAGE].New(FileNames=[str(tmp_path / "projections.mha")])
    process = compensation(input_projection_stack=reader, Quality="standard")
    runs = events(process, itk.StartEvent)
    writer = itk.ImageFileWriter[IMAGE].New(process, FileName=str(tmp_path / "volume.mha"), NumberOfStreamDivisions=4)
    writer.Update()
    written = itk.imread(tmp_path / "volume.mha")
    assert len(runs) == 1 and np.allclose(points_of(written), GRID.points())
    assert relative(written, blobs(GRID.points())) < 0.15


def test_progress_rises_to_one_with_iterations_between_and_inputs_stay_as_they_were():
    process = compensation()
    progress, iterations = events(process, itk.ProgressEvent), events(process, itk.IterationEvent)
    process.Update()
    assert progress[0] == 0 and progress[-1] == 1 and (np.diff(progress) >= 0).all()
    assert len(iterations) > 5 and (np.diff(iterations) > 0).all()
    assert (np.asarray(process.GetInput(0)) == 7).all()
    assert np.array_equal(process.GetInput(1), blob_scan(TURN, SHIFTS))


def test_abort_ends_the_run_and_the_next_update_starts_again():
    process = compensation()
    progress, aborts = events(process, itk.ProgressEvent), events(process, itk.AbortEvent)
    tag = process.AddObserver(itk.IterationEvent(), process.AbortGenerateDataOn)
    with pytest.raises(RuntimeError, match="was aborted"):
        process.Update()
    assert len(aborts) == 1 and progress[-1] < 0.5
    process.RemoveObserver(tag)
    process.Update()
    assert relative(process.GetOutput(), blobs(GRID.points())) < 0.25


@pytest.mark.parametrize("kind", [KeyboardInterrupt, SystemExit, ZeroDivisionError])
def test_an_exception_comes_out_as_itself_also_through_a_later_filter(kind, capfd):
    def fail():
        raise kind

    process = compensation()
    process.AddObserver(itk.ProgressEvent(), fail)
    for last in (process, rtk_dynamic.WarpToFrameFilter.New(process, Motion=SHAKING, Frame=1)):
        for _ in range(2):
            with pytest.raises(kind):
                last.Update()
    assert capfd.readouterr().err == ""


def test_a_filter_is_freed_with_its_last_reference_and_its_output_lives_on():
    process = compensation()
    process.Update()
    output, expected, reference = process.GetOutput(), itk.array_from_image(process.GetOutput()), weakref.ref(process)
    geometry = process.GetGeometry()
    del process
    gc.collect()
    assert reference() is None and not geometry.HasObserver(itk.ModifiedEvent())
    assert np.array_equal(output, expected)


@pytest.mark.parametrize("name", DIRECTIONS)
def test_a_volumes_direction_and_start_index_are_honoured(name):
    volume, geometry, scan = placed(DIRECTIONS[name], (5, -3, 11)), rtk_geometry(TURN), blob_scan(TURN, SHIFTS)
    points = points_of(volume)
    found = motion_compensated_reconstruction_filter(volume, scan, geometry=geometry, motion=SHAKING)
    assert found.GetLargestPossibleRegion() == volume.GetLargestPossibleRegion()
    assert np.allclose(points_of(found), points) and relative(found, blobs(points)) < 0.15
    itk.array_view_from_image(volume)[...] = blobs(points)
    assert relative(warp_to_frame_filter(volume, motion=SHAKING, frame=2), blobs(points - SHIFTS[2])) < 0.06
    assert relative(motion_forward_projection_filter(scan, volume, geometry=geometry, motion=SHAKING), scan) < 0.08


@pytest.mark.parametrize("name", ["cone", "parallel", "offsets", "tilts", "changing"])
@pytest.mark.parametrize("backend", ["fused", "rtk"])
def test_a_turned_and_cut_stack_gets_the_same_rays_as_in_rtk(name, backend):
    geometry, volume = rtk_geometry(PARAMETERS[name]), image(blobs(GRID.points()), GRID)
    blank = placed([[0, -1, 0], [1, 0, 0], [0, 0, 1]], (4, -9, 2), (50, 44, 4), (2.0, 2.2, 1.0))
    still = Motion(SHAKING.control_grid, SHAKING.modes, np.zeros((4, 3)))
    found = motion_forward_projection_filter(blank, volume, geometry=geometry, motion=still, backend=backend)
    projector = itk.JosephForwardProjectionImageFilter[IMAGE, IMAGE].New(blank, volume, Geometry=geometry)
    projector.Update()
    assert relative(found, projector.GetOutput()) < 0.02


def test_other_pixel_types_are_cast_but_counts_are_refused():
    volume = itk.image_from_array(np.arange(24, dtype="i2").reshape(2, 3, 4))
    assert np.array_equal(warp_to_frame_filter(volume, motion=SHAKING, frame=0), volume)
    with pytest.raises(InputError, match="counts and not line integrals"):
        compensation(InputProjectionStack=volume)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        (
            lambda: {"Geometry": rtk_geometry(TURN | {"angles": np.arange(40)})},
            "views 0 to 35, but the geometry has 40",
        ),
        (lambda: {"Motion": Motion(SHAKING.control_grid, SHAKING.modes, SHIFTS[:5])}, "5 frames"),
        (lambda: {"InputProjectionStack": stack(np.nan, TURN)}, "must be finite"),
        (lambda: {"Backend": "gpu"}, "no back end 'gpu'"),
        (lambda: {"Method": "magic"}, "no method 'magic'"),
    ],
)
def test_bad_input_is_named(settings, cause):
    with pytest.raises(InputError, match=cause):
        compensation(**settings()).Update()


def test_the_pipelines_doubts_become_warnings():
    short = TURN | {"angles": np.arange(36) * 4.0}
    with pytest.warns(UserWarning, match="less than half a turn"):
        compensation(Geometry=rtk_geometry(short), InputProjectionStack=blob_scan(short, SHIFTS)).Update()
