"""One of our filters in an ITK pipeline: RTK's Shepp-Logan head slips by 8 mm half-way through a scan."""

import itk
import numpy as np
from itk import RTK as rtk

import rtk_dynamic

Image = itk.Image[itk.F, 3]
slips = np.repeat([0.0, 8.0], 30)  # of the head along y, in each view

# To the projector, a head that slips one way is a source and a panel that slip the other way.
geometry, slipping = rtk.ThreeDCircularProjectionGeometry.New(), rtk.ThreeDCircularProjectionGeometry.New()
for view, slip in enumerate(slips):
    geometry.AddProjection(1000, 1536, 6 * view)
    slipping.AddProjection(1000, 1536, 6 * view, 0, -slip, 0, 0, 0, -slip)
blank = rtk.ConstantImageSource[Image].New(Size=[56, 56, 60], Spacing=[6, 6, 1], Origin=[-165, -165, 0])
head = rtk.SheppLoganPhantomFilter[Image, Image].New(blank, Geometry=slipping)
head.SetPhantomScale(90)
projections = itk.MultiplyImageFilter[Image, Image, Image].New(head, Constant=0.019)  # from density to attenuation

# For a scan of your own: projections = rtk.ProjectionsReader[Image].New(FileNames=["projections.mha"])
grid = rtk.ConstantImageSource[Image].New(Size=[40, 40, 40], Spacing=[5, 5, 5], Origin=[-97.5, -97.5, -97.5])
rigid = rtk_dynamic.RigidMotionReconstructionFilter.New(Geometry=geometry, Quality="fast")
rigid.SetInput(0, grid.GetOutput())
rigid.SetInput(1, projections.GetOutput())
writer = itk.ImageFileWriter[Image].New(rigid.GetOutput(), FileName="example-head.mha")
writer.Update()

found = rigid.GetMotion().track([[0, 0, 0]], frame=0)[:, 0, 1]
before, after = np.abs(slips).mean(), np.abs(found - slips).mean()
print(f"The head is on average {before:.1f} mm from its start along y, and that is found to {after:.1f} mm.")
