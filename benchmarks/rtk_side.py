"""The same work done by RTK and ITK alone. Volumes and projections are NumPy arrays."""

import itk
import numpy as np
from common import SDD, SID

from rtk_dynamic.core.grid import resample

IMAGE = itk.Image[itk.F, 3]
FIELD = itk.Image[itk.Vector[itk.F, 3], 3]


def placed(image, spacing, origin):
    image.SetSpacing([float(value) for value in spacing])
    image.SetOrigin([float(value) for value in origin])
    return image


def volume_image(values, grid):
    return placed(itk.PyBuffer[IMAGE].GetImageFromArray(np.ascontiguousarray(values, "f4")), grid.spacing, grid.origin)


def stack_image(values, pitch):
    origin = (1 - np.array(values.shape[:0:-1])) * pitch / 2
    image = itk.PyBuffer[IMAGE].GetImageFromArray(np.ascontiguousarray(values, "f4"))
    return placed(image, [pitch, pitch, 1], [*origin, 0])


def orbit(angles):
    geometry = itk.ThreeDCircularProjectionGeometry.New()
    for angle in angles:
        geometry.AddProjection(SID, SDD, float(angle))
    return geometry


def run(process, first, second, angles):
    process.SetInput(0, first)
    process.SetInput(1, second)
    process.SetGeometry(orbit(angles))
    process.Update()
    return process.GetOutput()


def joseph(case, image, views=slice(None)):
    blank = stack_image(np.zeros_like(case.scan.projections[views]), case.pitch)
    projector = itk.JosephForwardProjectionImageFilter[IMAGE, IMAGE].New()
    return itk.array_from_image(run(projector, blank, image, case.angles[views]))


def static_sart(case, grid):
    sart = itk.SARTConeBeamReconstructionFilter[IMAGE, IMAGE].New(NumberOfIterations=1)
    blank = volume_image(np.zeros(grid.shape), grid)
    return itk.array_from_image(run(sart, blank, stack_image(case.scan.projections, case.pitch), case.angles))


def fdk(case, grid):
    blank, stack = volume_image(np.zeros(grid.shape), grid), stack_image(case.scan.projections, case.pitch)
    return itk.array_from_image(run(itk.FDKConeBeamReconstructionFilter[IMAGE].New(), blank, stack, case.angles))


class Composition:
    """RTK's projectors around itk.WarpImageFilter, one view at a time.

    It is given every advantage: dense modes and ray lengths are made beforehand, −u stands in for the inverse, and
    the update has one weight for all voxels.
    """

    def __init__(self, case, grid, motion):
        self.case, self.grid, self.amplitudes = case, grid, motion.amplitudes.astype("f4")
        self.modes = np.ascontiguousarray(np.moveaxis(resample(motion.modes, motion.control_grid, grid), 1, -1))
        self.lengths = np.maximum(joseph(case, volume_image(np.ones(grid.shape), grid)), 1)

    def field(self, view):
        return np.tensordot(self.amplitudes[view], self.modes, 1)

    def warp(self, image, field):
        moves = placed(
            itk.PyBuffer[FIELD].GetImageViewFromArray(field, is_vector=True), self.grid.spacing, self.grid.origin
        )
        warper = itk.WarpImageFilter[IMAGE, IMAGE, FIELD].New(Input=image, DisplacementField=moves)
        warper.SetOutputParametersFromImage(image)
        warper.Update()
        return warper.GetOutput()

    def forward(self, image, view, field):
        return joseph(self.case, self.warp(image, field), slice(view, view + 1))

    def back(self, projection, view, field):
        blank, panel = (
            volume_image(np.zeros(self.grid.shape, "f4"), self.grid),
            stack_image(projection, self.case.pitch),
        )
        spread = run(itk.BackProjectionImageFilter[IMAGE, IMAGE].New(), blank, panel, self.case.angles[[view]])
        return self.warp(spread, -field)

    def sart(self, start):
        image = volume_image(start, self.grid)
        volume = itk.array_view_from_image(image)
        for view, measured in enumerate(self.case.scan.projections):
            field = self.field(view)
            update = self.back((measured - self.forward(image, view, field)) / self.lengths[view], view, field)
            volume += 0.3 * itk.array_view_from_image(update)
            np.maximum(volume, 0, out=volume)
        return np.array(volume)


def rooster(case, grid, phases, frames, gamma):
    """Volumes [frame, z, y, x] over one breath, and their weights [frame, view]. `phases` run from 0 to 1."""
    series = itk.Image[itk.F, 4]
    distance = np.abs((phases * frames - np.arange(frames)[:, None] + frames / 2) % frames - frames / 2)
    shares = np.maximum(1 - distance, 0)
    weights = itk.Array2D[itk.F](*shares.shape)
    for place, share in np.ndenumerate(shares):
        weights.SetElement(*place, float(share))
    blank = itk.PyBuffer[series].GetImageFromArray(np.zeros((frames, *grid.shape), "f4"))
    solver = itk.FourDROOSTERConeBeamReconstructionFilter[series, IMAGE].New()
    solver.SetInputVolumeSeries(placed(blank, [*grid.spacing, 1], [*grid.origin, 0]))
    solver.SetInputProjectionStack(stack_image(case.scan.projections, case.pitch))
    solver.SetGeometry(orbit(case.angles))
    solver.SetWeights(weights)
    solver.SetSignal(phases.tolist())
    solver.SetMainLoop_iterations(10)
    solver.SetCG_iterations(4)
    solver.SetPerformPositivity(True)
    solver.SetPerformMotionMask(False)
    solver.SetPerformTVSpatialDenoising(True)
    solver.SetPerformTVTemporalDenoising(True)
    solver.SetGammaTVSpace(gamma[0])
    solver.SetGammaTVTime(gamma[1])
    solver.SetTV_iterations(10)
    solver.Update()
    return itk.array_from_image(solver.GetOutput()), shares
