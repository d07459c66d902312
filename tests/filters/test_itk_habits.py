"""What users of ITK's and RTK's own filters try without reading the manual."""

import itk
import numpy as np
import pytest
from itk_objects import (
    CHEST,
    CHEST_GRID,
    GRID,
    IMAGE,
    SHAKING,
    SHIFTS,
    TURN,
    blob_scan,
    blobs,
    breathing_chest,
    image,
    relative,
    rtk_geometry,
    stack,
)

import rtk_dynamic
from rtk_dynamic import (
    Geometry,
    Grid,
    InputError,
    MotionCompensatedReconstructionFilter,
    Scan,
    motion_compensated_reconstruction_filter,
    warp_to_frame_filter,
)

FILTERS = [getattr(rtk_dynamic, name) for name in rtk_dynamic.__all__ if name.endswith("Filter")]
PANEL = Grid((32, 26, 36), (4.5, 4.5, 1))


def compensation(**settings):
    inputs = image(0, GRID), blob_scan(TURN, SHIFTS)
    return MotionCompensatedReconstructionFilter.New(*inputs, Geometry=rtk_geometry(TURN), Motion=SHAKING, **settings)


def output(process):
    process.Update()
    return itk.array_from_image(process.GetOutput())


def printed(process):
    return dict(line.lstrip().split(": ", 1) for line in str(process).splitlines() if ": " in line)


@pytest.mark.parametrize("kind", FILTERS)
def test_print_shows_the_class_and_a_line_for_each_setter(kind):
    process = kind.New()
    assert str(process).startswith(f"{kind.__name__} (0x") and "Modified Time" in printed(process)
    setters = {name[3:] for name in set(dir(kind)) - set(dir(itk.PyImageFilter[IMAGE, IMAGE])) if name[:3] == "Set"}
    assert setters <= set(printed(process))


def test_print_tells_what_was_set_from_defaults_and_changes_nothing():
    process = compensation(Method="lsqr", Beam=rtk_dynamic.Beam(kv=100))
    modified, lines = process.GetMTime(), printed(process)
    assert (lines["Method"], lines["NumberOfIterations"]) == ("lsqr", "9 (default)")
    assert (lines["EnforcePositivity"], lines["Lambda"]) == ("Off (default)", "(none)")
    assert lines["InputVolume"] == "image of 22 x 18 x 20" and "kv=100" in lines["Beam"]
    assert lines["Geometry"] == "geometry of 36 projections" and "36 frames" in lines["Motion"]
    assert process.GetMTime() == modified
    assert printed(compensation())["Lambda"] == "falling from 1 to 0.4 (default)"
    lines = printed(rtk_dynamic.DynamicReconstructionFilter.New(TimeFunctions=["linear", np.arange(500)]))
    assert lines["TimeFunctions"] == "[linear, 500 values]"


def test_the_values_in_force_follow_other_settings_while_getters_give_none():
    process = compensation()
    assert process.GetNumberOfIterations() is None and process.GetBackend() is None
    expected = {"NumberOfIterations": 3, "Backend": "fused", "EnforcePositivity": True, "Lambda": None}
    assert expected.items() <= process.GetSettings().items()
    process.SetMethod("sirt")
    process.SetQuality("fast")
    assert process.GetSettings()["NumberOfIterations"] == 6
    process.SetNumberOfIterations(7)
    assert process.GetSettings()["NumberOfIterations"] == process.GetNumberOfIterations() == 7


@pytest.mark.parametrize("kind", FILTERS)
def test_a_new_filter_takes_the_values_in_force(kind):
    settings = {name: value for name, value in kind.New().GetSettings().items() if value is not None}
    assert kind.New(**settings).GetSettings() == kind.New().GetSettings()


def assert_the_values_in_force_are_those_used(process):
    twin = process.New(process.GetInput(0), process.GetInput(1), **process.GetSettings())
    assert np.array_equal(output(twin), output(process))


@pytest.mark.parametrize("method", ["sart", "sirt", "lsqr", "fdk"])
def test_the_values_in_force_are_those_that_a_solver_uses(method):
    assert_the_values_in_force_are_those_used(compensation(Method=method, Quality="fast"))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_values_in_force_are_those_that_the_search_uses():
    inputs = image(0, CHEST_GRID), stack(breathing_chest()[1], CHEST)
    process = rtk_dynamic.DynamicReconstructionFilter.New(*inputs, Geometry=rtk_geometry(CHEST), Quality="fast")
    assert_the_values_in_force_are_those_used(process)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_values_in_force_are_those_that_optical_flow_uses():
    turns = TURN | {"angles": np.arange(96) * 7.5, "sdd": 0.0, "shape": (1, 48), "pixel_spacing": 1.7}
    inputs = image(0, Grid((40, 1, 40), 1.7)), blob_scan(turns, np.outer(np.linspace(-1, 1, 96), [3, 0, -2]))
    process = rtk_dynamic.OpticalFlowReconstructionFilter.New(*inputs, Geometry=rtk_geometry(turns))
    assert_the_values_in_force_are_those_used(process)


@pytest.mark.parametrize("kind", FILTERS)
def test_the_image_type_may_be_spelled_out(kind):
    assert type(kind[IMAGE].New()) is type(kind[IMAGE, IMAGE].New()) is type(kind.New(ttype=(IMAGE,))) is kind
    for other in (itk.Image[itk.D, 3], (IMAGE, itk.Image[itk.F, 2]), float):
        with pytest.raises(TypeError, match=r"only for itk.Image\[itk.F, 3\]"):
            kind[other]


def test_the_setters_of_rtks_sart_reach_the_solver():
    process = compensation()
    for name, value in {"Lambda": 0.5, "EnforcePositivity": False, "NumberOfProjectionsPerSubset": 4}.items():
        assert hasattr(itk.SARTConeBeamReconstructionFilter[IMAGE, IMAGE], f"Set{name}")
        getattr(process, f"Set{name}")(value)
        assert getattr(process, f"Get{name}")() == value
    scan = Scan(np.asarray(blob_scan(TURN, SHIFTS)), Geometry.circular(**TURN))
    place = {"size": GRID.size, "spacing": GRID.spacing, "origin": GRID.origin}
    same = rtk_dynamic.reconstruct(scan, motion=SHAKING, **place, relaxation=0.5, positivity=False, subset_size=4)
    found = output(process)
    assert relative(found, same.volume) < 1e-3 < relative(found, output(compensation()))
    assert found.min() < 0 and relative(found, blobs(GRID.points())) < 0.15


LAYOUTS = {
    "double": lambda values: values.astype(">f8"),
    "fortran": np.asfortranarray,
    "strided": lambda values: np.repeat(values, 2, 2)[..., ::2],
    "read-only": lambda values: np.broadcast_to(values, values.shape),
}


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_array_with_its_grid_gives_an_array(layout):
    found = warp_to_frame_filter((LAYOUTS[layout](blobs(GRID.points())), GRID), motion=SHAKING, frame=2)
    assert type(found) is np.ndarray and relative(found, blobs(GRID.points() - SHIFTS[2])) < 0.06


@pytest.mark.parametrize("kind", ["f4", "u1", "i8", "u2"])
def test_a_bare_array_lies_where_itk_puts_it_and_that_is_said(kind):
    values = np.random.default_rng(0).integers(0, 4, (6, 7, 8))
    along_x = rtk_dynamic.Motion(Grid(1, 1), np.reshape([1, 0, 0], (1, 3, 1, 1, 1)), [[2]])
    with pytest.warns(UserWarning, match="InputVolume is a bare array.*spacing is 1 mm"):
        found = warp_to_frame_filter(input=values.astype(kind), motion=along_x, frame=0)
    assert type(found) is np.ndarray and np.allclose(found[..., :-2], values[..., 2:], atol=1e-4)


def test_arrays_go_by_keyword_too_and_only_images_become_arrays():
    projections, geometry = (np.asarray(blob_scan(TURN, SHIFTS)), PANEL), rtk_geometry(TURN)
    found = motion_compensated_reconstruction_filter(
        image(0, GRID), input_projection_stack=projections, geometry=geometry, motion=SHAKING
    )
    assert type(found) is np.ndarray and relative(found, blobs(GRID.points())) < 0.15
    corrected, weights = rtk_dynamic.projection_correction_filter(projections, geometry=geometry)
    assert type(weights) is np.ndarray and np.array_equal(corrected, projections[0])
    moved, virtual = rtk_dynamic.analytic_compensation_filter(projections, geometry=geometry, motion=SHAKING)
    assert type(moved) is np.ndarray and len(virtual.GetGantryAngles()) == len(moved)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        (np.zeros((4, 4)), "3 dimensions"),
        (np.zeros((0, 4, 4)), "3 dimensions"),
        (np.zeros((4, 4, 4), complex), "real numbers"),
        ((np.zeros((4, 4, 4)), PANEL), "but its Grid has"),
        ((np.full(PANEL.shape, 10**6), PANEL), "counts and not line integrals"),
    ],
)
def test_a_bad_array_is_named(given, cause):
    with pytest.raises(InputError, match=cause):
        rtk_dynamic.projection_correction_filter(given, geometry=rtk_geometry(TURN))
