"""A `Motion` to and from ITK's displacement fields and transforms.

`direction` has no default, since a wrong one doubles the blur without any error. "to-reference" leads from a point of a
frame to its place in the reference volume: ITK's resamplers and Slicer take it to make that frame from the reference.
"from-reference" is its inverse: RTK's warped back projectors take it, and it makes the reference from a frame.
"""

from collections.abc import Iterable
from typing import Any, Literal

import itk
import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.motion.from_fields import motion_from_fields, motion_from_phases, motion_from_transforms
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.motion.to_fields import displacements

from .placement import Placement, pixels_of
from .scan_filter import only_motion

Direction = Literal["to-reference", "from-reference"]


def motion_to_itk_field(motion: Motion, frames: int | Iterable[int], like: Any, *, direction: Direction) -> Any:
    """One frame's field on the grid of the image `like`, as itk.Image[itk.Vector[itk.F, 3], 3] in mm.

    Several frames give a field of four dimensions, as RTK's CyclicDeformationImageFilter takes it.

    Args:
        motion: The motion.
        frames: One frame, or several.
        like: An ITK image of 3 dimensions that gives the grid.
        direction: "to-reference", as ITK's resamplers and Slicer take it, or "from-reference", as RTK does.

    Returns:
        The DVF.

    Examples:
        >>> dvf = rtk_dynamic.motion_to_itk_field(result.motion, range(4), image, direction="from-reference")
        >>> dvf.GetImageDimension()
        4
    """
    return _field(motion, frames, like, direction, itk.F)


def motion_to_itk_transform(motion: Motion, frame: int, like: Any, *, direction: Direction) -> Any:
    """One frame as an itk.DisplacementFieldTransform[itk.D, 3]. It moves no point beyond the image `like`.

    Args:
        motion: The motion.
        frame: Counted from 0.
        like: An ITK image of 3 dimensions that gives the grid.
        direction: "to-reference", as ITK's resamplers and Slicer take it, or "from-reference", as RTK does.

    Returns:
        The transform.

    Examples:
        >>> transform = rtk_dynamic.motion_to_itk_transform(result.motion, 5, image, direction="to-reference")
        >>> in_the_reference = transform.TransformPoint([-80.0, -40.0, 0.0])
    """
    if not isinstance(frame, int | np.integer):
        raise InputError(f"a transform holds one frame, so frame must be a whole number, not {frame!r}")
    transform = itk.DisplacementFieldTransform[itk.D, 3].New()
    transform.SetDisplacementField(_field(motion, frame, like, direction, itk.D))
    return transform


def motion_from_itk_fields(fields: Any, *, direction: Direction, phases: ArrayLike | None = None) -> Motion:
    """The motion of one 4D image of vectors in mm, or of a list of 3D ones on one grid: one field for each frame.

    With `phases`, one from 0 to 1 for each frame, the fields are a cycle instead, as in `rtkfdk --dvf --signal`.

    Args:
        fields: The DVFs, as ITK images or the filters that make them.
        direction: "to-reference", as ITK's resamplers and Slicer take it, or "from-reference", as RTK does.
        phases: Each frame's place in the cycle, if the fields are one.

    Returns:
        The motion.

    Examples:
        >>> dvf = rtk_dynamic.motion_to_itk_field(result.motion, range(4), image, direction="to-reference")
        >>> len(rtk_dynamic.motion_from_itk_fields(dvf, direction="to-reference"))
        4
    """
    images = [_updated(image, "a field") for image in (fields if isinstance(fields, list | tuple) else [fields])]
    if not images:
        raise InputError("there are no fields")
    place, found = Placement.of(images[0]), []
    for image in images:
        image.Update()
        values, other = pixels_of(image, "a field"), Placement.of(image)
        if values.shape[image.GetImageDimension() :] != (3,):
            raise InputError("a displacement field must have three components in each voxel")
        if not all(np.allclose(a, b) for a, b in zip(vars(place).values(), vars(other).values(), strict=True)):
            raise InputError("the fields lie on different grids")
        found += [_on_grid(field, place) for field in values.reshape(-1, *values.shape[-4:])]
    if phases is None:
        return motion_from_fields(found, place.grid, direction=direction)
    return motion_from_phases(found, place.grid, phases, direction=direction)


def motion_from_itk_transforms(transforms: Iterable[Any], like: Any = None, *, direction: Direction) -> Motion:
    """The motion of one ITK transform for each frame.

    Linear ones are kept exactly. If any other is among them, all are sampled at the voxels of the image `like`.

    Args:
        transforms: In 3 dimensions, in the order of the frames.
        like: An ITK image that gives the grid; only needed if a transform is not linear.
        direction: "to-reference", as ITK's resamplers and Slicer take it, or "from-reference", as RTK does.

    Returns:
        The motion.

    Examples:
        >>> shift = itk.TranslationTransform[itk.D, 3].New()
        >>> shift.SetOffset([0.0, 2.0, 0.0])
        >>> motion = rtk_dynamic.motion_from_itk_transforms([shift] * 48, direction="to-reference")
        >>> motion.to_reference([[0, 0, 0]], 7).round(3).tolist()[0][1]
        2.0
    """
    given = [transforms] if isinstance(transforms, itk.Object) else list(transforms)
    if not given or not all(hasattr(each, "TransformPoint") and each.GetInputSpaceDimension() == 3 for each in given):
        raise InputError("transforms must be a list of ITK transforms in 3 dimensions, one for each frame")
    if all(each.IsLinear() for each in given):
        return motion_from_transforms([_matrix(each) for each in given], direction=direction)
    if like is None:
        raise InputError("a transform is not linear, so an image must be given on whose grid it is sampled")
    grid = Placement.of(_updated(like, "like")).grid
    return motion_from_fields([_sampled(each, grid) for each in given], grid, direction=direction)


def _field(motion: Motion, frames: int | Iterable[int], like: Any, direction: str, number: Any) -> Any:
    like = _updated(like, "like")
    series = list(frames) if isinstance(frames, Iterable) else [frames]
    if not series or like.GetImageDimension() != 3:
        raise InputError("a field needs at least one frame, and an image of 3 dimensions to give its grid")
    dimensions, points = 3 + isinstance(frames, Iterable), Placement.of(like).points()
    region, axes = like.GetLargestPossibleRegion(), np.eye(4)
    axes[:3, :3] = itk.array_from_matrix(like.GetDirection())
    field = itk.Image[itk.Vector[number, 3], dimensions].New()
    start, size = [*region.GetIndex(), 0][:dimensions], [*region.GetSize(), len(series)][:dimensions]
    field.SetRegions(itk.ImageRegion[dimensions](start, size))
    field.SetSpacing([*like.GetSpacing(), 1.0][:dimensions])
    field.SetOrigin([*like.GetOrigin(), 0.0][:dimensions])
    field.SetDirection(itk.matrix_from_array(axes[:dimensions, :dimensions].copy()))
    field.Allocate()
    for values, frame in zip(pixels_of(field, "the field").reshape(-1, *points.shape), series, strict=True):
        values[...] = displacements(only_motion(motion), frame, points, direction)
    return field


def _updated(given: Any, name: str) -> Any:
    """An image, or a filter's output, whose size and place are known."""
    image = itk.output(given)
    if not isinstance(image, itk.ImageBase[3] | itk.ImageBase[4]):
        raise InputError(f"{name} must be an ITK image, not {type(image).__name__}")
    image.UpdateOutputInformation()
    return image


def _on_grid(field: Array, place: Placement) -> Array:
    """ITK's vectors are in the world's axes whatever the image's direction, so only their places change."""
    return np.stack([place.to_grid(field[..., axis], order=1) for axis in range(3)], -1)


def _matrix(transform: Any) -> Array:
    origin, *ends = (np.array(transform.TransformPoint(point)) for point in np.eye(4, 3, -1).tolist())
    return np.column_stack([*(end - origin for end in ends), origin])


def _sampled(transform: Any, grid: Grid) -> Array:
    points = grid.points()
    if not isinstance(transform, itk.Transform[itk.D, 3, 3]):  # ITK's sampler is wrapped for double precision only
        moved = [tuple(transform.TransformPoint(point)) for point in points.reshape(-1, 3).tolist()]
        return np.reshape(moved, points.shape) - points
    sampler = itk.TransformToDisplacementFieldFilter[itk.Image[itk.Vector[itk.F, 3], 3], itk.D].New()
    sampler.SetTransform(transform)
    sampler.SetSize(grid.size)
    sampler.SetOutputSpacing(grid.spacing)
    sampler.SetOutputOrigin(grid.origin)
    sampler.Update()
    return itk.array_from_image(sampler.GetOutput())
