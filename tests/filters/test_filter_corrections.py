"""The corrections of the beam and the panel, through the filters."""

from functools import cache

import itk
import numpy as np
import pytest
from itk_objects import CHEST, CHEST_GRID, IMAGE, breathing_chest, image, relative, rtk_geometry, stack

import rtk_dynamic as dynamic
from rtk_dynamic import Beam, Geometry, Imager, InputError, ProjectionCorrectionFilter, Scan
from rtk_dynamic.motion.model import still

LIMIT, BEAM, UNLIT = 0.6, Beam(kv=120, bow_tie=False), 3


@cache
def measured():
    """The chest with saturated air, and with its first rows in the collimator's shadow."""
    values = np.maximum(breathing_chest()[1], np.float32(LIMIT))
    values[:, :UNLIT] = np.random.default_rng(0).normal(8, 0.1, values[:, :UNLIT].shape)
    return values


def test_the_output_has_the_inputs_pixels_and_feeds_rtks_fdk():
    projections, geometry = stack(measured(), CHEST), rtk_geometry(CHEST)
    process = ProjectionCorrectionFilter.New(projections, Geometry=geometry, Beam=Beam())
    with pytest.raises(InputError, match="call Update"):
        process.GetWeights()
    fdk = itk.FDKConeBeamReconstructionFilter[IMAGE].New(image(0, CHEST_GRID), process, Geometry=geometry)
    fdk.Update()
    output, weights = np.asarray(process.GetOutput()), np.asarray(process.GetWeights())
    first = process.GetRecord()["rays"]["lit_rows"][0]
    assert first >= UNLIT and not weights[:, :first].any() and weights[:, first:].min() > 0
    assert (output[:, :first] == output[:, first, None]).all()
    assert relative(output[:, first:], breathing_chest()[1][:, first:]) < 0.05
    assert output[:, first:, 0].mean() < LIMIT / 2 and np.array_equal(projections, measured())
    for each in (process.GetOutput(), process.GetWeights()):
        assert (itk.size(each), itk.origin(each)) == (itk.size(projections), itk.origin(projections))
    assert np.asarray(fdk.GetOutput())[8, 9, 11] == pytest.approx(0.019, rel=0.15)


def test_it_gives_what_the_function_gives():
    values, settings = breathing_chest()[1], {"corrections": ["hardening"], "imager": Imager(hardening=1)}
    expected = dynamic.correct_projections(Scan(values, Geometry.circular(**CHEST), beam=BEAM), **settings)
    found, weights = dynamic.projection_correction_filter(
        stack(values, CHEST), geometry=rtk_geometry(CHEST), beam=BEAM, **settings
    )
    assert relative(found, expected.projections) < 1e-4 < 0.01 < relative(found, values)
    np.testing.assert_allclose(weights, expected.weights, atol=1e-4)


def test_without_a_beam_nothing_is_changed():
    process = ProjectionCorrectionFilter.New(stack(measured(), CHEST), Geometry=rtk_geometry(CHEST))
    process.Update()
    assert np.array_equal(process.GetOutput(), measured()) and np.all(process.GetWeights()) and not process.GetRecord()
    process.SetCorrections("scatter")
    with pytest.raises(InputError, match="voltage"):
        process.Update()


def test_the_settings_reach_a_reconstruction():
    process = dynamic.MotionCompensatedReconstructionFilter.New(
        image(0, CHEST_GRID), stack(measured(), CHEST), Geometry=rtk_geometry(CHEST), Motion=still(64), Method="fdk"
    )
    process.SetBeam(BEAM)
    process.SetCorrections("shadow,lag")
    process.SetImager(Imager(lag=(0.01, 0, 0)))
    process.Update()
    record = process.GetResult().metrics["corrections"]
    assert record["applied"] == ["lag", "shadow"] and record["values"]["lag"]["value"] == [0.01, 0, 0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_residual_of_correlation_is_that_of_the_corrected_projections():
    thorax = breathing_chest()[0]
    inputs = image(thorax.volume(0, CHEST_GRID), CHEST_GRID), stack(measured(), CHEST)
    settings = {"quality": "fast", "signal": thorax.breathing, "relaxed_modes": 0}
    residual, _ = dynamic.projection_dvc_filter(*inputs, geometry=rtk_geometry(CHEST), beam=Beam(), **settings)
    residual = np.asarray(residual)
    assert not residual[:, :UNLIT].any() and residual[:, UNLIT:].any()
    assert residual[:, UNLIT + 1 :, 0].mean() < LIMIT / 2  # air, which was measured as LIMIT


@pytest.mark.parametrize("setting", [{"Beam": 120}, {"Imager": "imager.toml"}, {"Corrections": "all"}])
def test_a_wrong_setting_is_refused_at_once(setting):
    with pytest.raises(InputError, match=min(setting).lower().rstrip("s")):
        dynamic.RigidMotionReconstructionFilter.New(**setting)
