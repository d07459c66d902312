"""Rigid registration by correlation, with ITK's registration framework as SimpleITK gives it."""

from typing import Any, NamedTuple

import numpy as np
from scipy import ndimage

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.threads import thread_count

from .rigid import mapped, rigid
from .structures import holds, sampled

_SAMPLES = 30_000  # points of the fixed image that an iteration compares; chosen to bound the time
_STEPS = 150


class Picture(NamedTuple):
    values: Array  # [z, y, x]
    valid: Array  # [z, y, x]: the voxels that count
    grid: Grid


class Peak(NamedTuple):
    shift: Array  # [xyz] in mm
    correlation: float


def correlation_peaks(fixed: Picture, moving: Picture, reach: float, least_overlap: float) -> list[Peak]:
    """The shifts of up to `reach` mm at which the correlation has a local maximum, best first.

    All whole voxels are tried at once (Padfield 2012), so both pictures need the same spacing. `least_overlap` is the
    share of the largest overlap of their valid voxels below which a shift does not count.
    """
    import SimpleITK as sitk

    search = sitk.MaskedFFTNormalizedCorrelationImageFilter()
    search.SetNumberOfThreads(thread_count())
    search.SetRequiredFractionOfOverlappingPixels(least_overlap)
    arrays = (moving.values, fixed.values, moving.valid, fixed.valid)
    scores = sitk.GetArrayFromImage(search.Execute(*(sitk.GetImageFromArray(a.astype(np.float32)) for a in arrays)))
    indices = np.argwhere((scores == ndimage.maximum_filter(scores, 3)) & (scores > 0))
    shifts = moving.grid.bounds[0] - fixed.grid.bounds[1] + indices[:, ::-1] * fixed.grid.spacing
    peaks = [Peak(shift, float(scores[tuple(index)])) for shift, index in zip(shifts, indices, strict=True)]
    return sorted((peak for peak in peaks if np.abs(peak.shift).max() <= reach), key=lambda peak: -peak.correlation)


def registered(fixed: Picture, moving: Picture, start: Array, *, turning: bool) -> Array:
    """The 4 × 4 matrix near `start` that takes points of `fixed` to where `moving` correlates best with it.

    Unless it may be `turning`, `start` must be a shift, and so is the answer.
    """
    import SimpleITK as sitk

    centre = fixed.grid.points()[fixed.valid].mean(0)
    shift = (mapped(start, centre) - centre).tolist()
    transform: Any = sitk.TranslationTransform(3, shift)
    if turning:
        transform = sitk.Euler3DTransform(centre.tolist(), 0, 0, 0, shift)
        transform.SetMatrix(start[:3, :3].ravel().tolist(), 1e-6)
    method = sitk.ImageRegistrationMethod()
    method.SetNumberOfThreads(thread_count())
    method.SetMetricAsCorrelation()
    method.SetMetricFixedMask(_image(fixed.valid.astype(np.uint8), fixed.grid))
    method.SetMetricMovingMask(_image(moving.valid.astype(np.uint8), moving.grid))
    method.SetMetricSamplingStrategy(method.RANDOM)
    method.SetMetricSamplingPercentage(min(1, _SAMPLES / fixed.valid.sum()), seed=1)
    method.MetricUseFixedImageGradientFilterOff()
    method.MetricUseMovingImageGradientFilterOff()
    method.SetInterpolator(sitk.sitkLinear)
    voxel = min(fixed.grid.spacing)
    method.SetOptimizerAsRegularStepGradientDescent(voxel / 2, voxel / 400, _STEPS, 0.7, 1e-12)
    if turning:  # a step then moves the points about equally far, whether it turns or shifts them
        method.SetOptimizerScales([float(fixed.grid.points()[fixed.valid].var(0).sum())] * 3 + [1] * 3)
    method.SetInitialTransform(transform, inPlace=True)
    method.Execute(*(_image(picture.values.astype(np.float32), picture.grid) for picture in (fixed, moving)))
    origin, *ends = (np.array(transform.TransformPoint(point.tolist())) for point in np.eye(4, 3, -1))
    return rigid(np.transpose(ends - origin), origin)


def compared(fixed: Picture, moving: Picture, matrix: Array) -> tuple[Array, Array, Array]:
    """The points [point, xyz] of `fixed` that are valid in both, and the values of each picture there."""
    points = fixed.grid.points()[fixed.valid]
    there = mapped(matrix, points)
    seen = holds(moving.grid, there) & (sampled(moving.valid.astype(np.float32), moving.grid, there) > 0.5)
    return points[seen], fixed.values[fixed.valid][seen], sampled(moving.values, moving.grid, there[seen])


def correlation(one: Array, other: Array) -> float:
    """Pearson's, or 0 if either is constant."""
    return float(np.corrcoef(one, other)[0, 1]) if len(one) > 1 and np.ptp(one) and np.ptp(other) else 0.0


def _image(values: Array, grid: Grid) -> Any:
    import SimpleITK as sitk

    image = sitk.GetImageFromArray(values)
    image.SetOrigin(grid.origin)
    image.SetSpacing(grid.spacing)
    return image
