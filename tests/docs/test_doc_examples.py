import itk
import pytest
from doc_examples import examples
from itk_objects import CHEST, breathing_chest, relative, rtk_geometry, stack, track_error

from rtk_dynamic.cli.main import main


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_examples_of_the_itk_page(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    thorax, projections = breathing_chest()
    itk.imwrite(stack(projections, CHEST), "projections.mha")
    itk.RTK.write_geometry(rtk_geometry(CHEST), "geometry.xml")
    (pipeline, settings, arrays, conversions, corrections, warped_fdk), names = examples("itk.md"), {}

    exec(pipeline, names)
    volume = itk.array_from_image(itk.imread("volume.mha"))
    found, without = track_error(names["motion"], thorax)
    assert found < 0.7 * without and "100% done" in capsys.readouterr().out
    exec(settings, names)
    assert "Lambda: 0.3" in capsys.readouterr().out
    exec(arrays, names)
    assert relative(names["frame"], names["array"]) < 1e-5
    exec(conversions, names)
    frame = itk.array_from_image(names["frame"])
    assert relative(names["resampler"].GetOutput(), frame) < 0.5 * relative(volume, frame)
    assert relative(names["again"], volume) < 0.15
    exec(corrections, names)
    assert names["record"]["applied"] == ["hardening", "weights"]
    assert relative(itk.array_from_image(names["static"].GetOutput())[:, 3:-3], volume[:, 3:-3]) < 0.35
    assert main(["export", "result", "-o", "export"]) == 0
    exec(warped_fdk, names)
    assert relative(itk.array_from_image(names["fdk"].GetOutput())[:, 3:-3], volume[:, 3:-3]) < 0.3


def test_the_example_of_the_python_page(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    thorax, projections = breathing_chest()
    itk.imwrite(stack(projections, CHEST), "projections.mha")
    itk.RTK.write_geometry(rtk_geometry(CHEST), "geometry.xml")
    exec(examples("python.md")[0], names := {})
    found, without = track_error(names["result"].motion, thorax)
    assert found < 0.7 * without
    assert (itk.array_from_image(itk.imread("frame5.mha")) == names["result"].frame(5)).all()
