import numpy as np
import pytest


@pytest.fixture(scope="session")
def joseph():
    """RTK's own projection of a volume [z, y, x], for the arguments of `Geometry.circular`."""
    import itk

    kind = itk.Image[itk.F, 3]
    optional = (
        "projection_offset_x projection_offset_y out_of_plane_angle in_plane_angle source_offset_x source_offset_y"
    )

    def image(array, spacing, origin):
        result = itk.image_from_array(np.ascontiguousarray(array, "f4"))
        result.SetSpacing([float(s) for s in spacing])
        result.SetOrigin([float(o) for o in origin])
        return result

    def project(volume, grid, parameters):
        geometry = itk.ThreeDCircularProjectionGeometry.New()
        columns = [parameters.get(name, 0.0) for name in ["sid", "sdd", "angles", *optional.split()]]
        for view in np.broadcast(*columns):
            geometry.AddProjection(*map(float, view))
        (rows, width), pitch = parameters["shape"], parameters["pixel_spacing"]
        blank = np.zeros((len(parameters["angles"]), rows, width))
        projector = itk.JosephForwardProjectionImageFilter[kind, kind].New()
        projector.SetInput(0, image(blank, [pitch, pitch, 1], [(1 - width) * pitch / 2, (1 - rows) * pitch / 2, 0]))
        projector.SetInput(1, image(volume, grid.spacing, grid.origin))
        projector.SetGeometry(geometry)
        projector.Update()
        return itk.array_from_image(projector.GetOutput())

    return project
