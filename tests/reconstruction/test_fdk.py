"""FDK's weights in every kind of orbit, against the true volume; and its motion, against RTK's."""

import numpy as np
import pytest
from moving_pebbles import CONE, GEOMETRY, GRID, INHALE, VIEWS, error, truth
from scipy import ndimage

from rtk_dynamic import Geometry, Grid, InputError, motion_from_phases, motion_from_transforms
from rtk_dynamic.motion.model import still
from rtk_dynamic.phantoms.figures import pebbles, scan_of
from rtk_dynamic.projectors.backends import backend_named
from rtk_dynamic.reconstruction.fdk import fdk
from rtk_dynamic.reconstruction.metrics import rms

ORBITS = {
    "full turn": {},
    "short scan": {"angles": 40 + np.arange(52) * 4.0},
    "short scan backwards": {"angles": np.arange(52) * -4.0},
    "half fan": {"shape": (34, 32), "projection_offset_x": 52.0},
    "half fan to the other side": {"shape": (34, 32), "projection_offset_x": -52.0},
    "turned panel": {"shape": (52, 34), "in_plane_angle": 90.0},
    "parallel half turn": {"angles": np.arange(45) * 4.0, "sdd": 0.0, "pixel_spacing": 3.3},
    "a turn and a half": {"angles": np.arange(90) * 6.0},
    "uneven speed": {"angles": CONE["angles"] + 20 * np.sin(np.radians(CONE["angles"]))},
    "repeated short scan": {"angles": np.tile(np.arange(42) * 5.0, 2)},
}


def reconstructed(scan, motion):
    return fdk(scan.projections, scan.geometry, GRID, motion, backend_named("fused"))


def shading(volume):
    """The largest smooth error deep inside the body, as a fraction of its attenuation."""
    deep = ndimage.binary_erosion(truth() > 0.01, iterations=3)
    print("shading", np.abs(ndimage.gaussian_filter(volume - truth(), 1.5)[deep]).max() / 0.02)
    return np.abs(ndimage.gaussian_filter(volume - truth(), 1.5)[deep]).max() / 0.02


@pytest.mark.parametrize("name", ORBITS)
def test_every_line_counts_once(name):
    geometry = Geometry.circular(**CONE | ORBITS[name])
    volume = reconstructed(scan_of(pebbles(), geometry), still(len(geometry)))
    assert error(volume) < 0.15 and shading(volume) < 0.04


@pytest.mark.parametrize("name", ["short scan", "half fan"])
def test_a_swelling_body_keeps_its_attenuation(name):
    geometry = Geometry.circular(**CONE | ORBITS[name])
    maps = (1 + 0.12 * np.sin(np.arange(len(geometry)))[:, None, None] ** 2) * np.eye(3, 4)
    volume = reconstructed(scan_of(pebbles(), geometry, maps), motion_from_transforms(maps))
    assert error(volume) < 0.2 and shading(volume) < 0.05


def test_a_short_arc_is_refused():
    geometry = Geometry.circular(**CONE | {"angles": np.arange(20.0)})
    with pytest.raises(InputError, match="cover 20°"):
        reconstructed(scan_of(pebbles(), geometry), still(20))


def test_fields_and_phases_mean_what_they_mean_to_rtk(tmp_path):
    import itk

    phases, depths, nodes = np.arange(VIEWS) / 13 % 1, np.array([0, 0.6, 1, 0.3]), Grid((14, 11, 13), 16)
    maps = np.eye(4) + np.interp(phases, np.arange(4) / 4, depths, period=1)[:, None, None] * INHALE
    scan = scan_of(pebbles(), GEOMETRY, maps)
    fields = np.multiply.outer(depths, nodes.points() @ INHALE[:3, :3].T + INHALE[:3, 3])

    def image(values, spacing, origin, kind=None):
        made = itk.image_from_array(np.ascontiguousarray(values, "f4"), ttype=kind)
        made.SetSpacing(spacing)
        made.SetOrigin(origin)
        return made

    volume, cycle, field = itk.Image[itk.F, 3], *(itk.Image[itk.Vector[itk.F, 3], count] for count in (4, 3))
    geometry = itk.ThreeDCircularProjectionGeometry.New()
    for angle in CONE["angles"]:
        geometry.AddProjection(CONE["sid"], CONE["sdd"], angle)
    np.savetxt(tmp_path / "phases.txt", phases, "%.6f")
    deformation = itk.CyclicDeformationImageFilter[cycle, field].New()
    deformation.SetInput(image(fields, (*nodes.spacing, 1), (*nodes.origin, 0), cycle))
    deformation.SetSignalFilename(str(tmp_path / "phases.txt"))
    back = itk.FDKWarpBackProjectionImageFilter[volume, volume, type(deformation)].New()
    back.SetDeformation(deformation)
    back.SetGeometry(geometry)
    theirs = itk.FDKConeBeamReconstructionFilter[volume].New(Geometry=geometry)
    theirs.SetInput(0, image(np.zeros(GRID.shape), GRID.spacing, GRID.origin))
    theirs.SetInput(1, image(scan.projections, (5, 5, 1), (-127.5, -82.5, 0)))
    theirs.SetBackProjectionFilter(back)
    theirs.Update()

    def distance(motion):
        difference = reconstructed(scan, motion) - itk.array_from_image(theirs.GetOutput())
        print(rms(ndimage.gaussian_filter(difference, 1)) / rms(truth()))
        return rms(ndimage.gaussian_filter(difference, 1)) / rms(truth())

    assert distance(motion_from_phases(fields, nodes, phases)) < 0.03
    assert distance(motion_from_phases(fields, nodes, (phases + 0.125) % 1)) > 0.03
