"""The filters as functions, as in ITK: the arguments are those of `New`, and several outputs come as a tuple.

An input may also be an array [z, y, x], or a pair of one and its Grid. The images that come back are then arrays too.
"""

from typing import Any

import itk

from rtk_dynamic.motion.model import Motion

from .array_inputs import image_of, is_array
from .base import FLOAT_IMAGE, Filter, snake_case
from .compensation import AnalyticCompensationFilter
from .correction import ProjectionCorrectionFilter
from .known_motion import MotionCompensatedReconstructionFilter, MotionForwardProjectionFilter, WarpToFrameFilter
from .presets import DynamicTomosynthesisFilter, OpticalFlowReconstructionFilter, RigidMotionReconstructionFilter
from .thorax import DynamicReconstructionFilter, ProjectionDVCFilter


def dynamic_reconstruction_filter(*inputs: Any, **settings: Any) -> tuple[Any, Motion]:
    """The volume and the motion of a `DynamicReconstructionFilter`.

    Args:
        *inputs: An image that gives the grid, then the projections.
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> volume, motion = rtk_dynamic.dynamic_reconstruction_filter(image, stack, geometry=geometry, quality="fast")
    """
    return _run(DynamicReconstructionFilter, inputs, settings, "GetMotion")


def projection_dvc_filter(*inputs: Any, **settings: Any) -> tuple[Any, Motion]:
    """The residual projections and the motion of a `ProjectionDVCFilter`.

    Args:
        *inputs: The known volume, then the projections.
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> residual, motion = rtk_dynamic.projection_dvc_filter(image, stack, geometry=geometry, quality="fast")
    """
    return _run(ProjectionDVCFilter, inputs, settings, "GetMotion")


def dynamic_tomosynthesis_filter(*inputs: Any, **settings: Any) -> tuple[Any, Motion]:
    """The volume and the motion of a `DynamicTomosynthesisFilter`.

    Args:
        *inputs: An image that gives the grid, then the projections of one sweep.
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> volume, motion = rtk_dynamic.dynamic_tomosynthesis_filter(
        ...     slab, sweep, geometry=sweep_geometry, layers=3
        ... )  # doctest: +SKIP
    """
    return _run(DynamicTomosynthesisFilter, inputs, settings, "GetMotion")


def rigid_motion_reconstruction_filter(*inputs: Any, **settings: Any) -> tuple[Any, Motion]:
    """The volume and the motion of a `RigidMotionReconstructionFilter`.

    Args:
        *inputs: An image that gives the grid, then the projections.
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> volume, motion = rtk_dynamic.rigid_motion_reconstruction_filter(
        ...     image, head, geometry=geometry
        ... )  # doctest: +SKIP
    """
    return _run(RigidMotionReconstructionFilter, inputs, settings, "GetMotion")


def optical_flow_reconstruction_filter(*inputs: Any, **settings: Any) -> tuple[Any, Motion]:
    """The volume and the motion of an `OpticalFlowReconstructionFilter`.

    Args:
        *inputs: An image that gives the grid, then the projections of all scans.
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> volume, motion = rtk_dynamic.optical_flow_reconstruction_filter(
        ...     image, turns, geometry=turns_geometry, at_frame=0
        ... )  # doctest: +SKIP
    """
    return _run(OpticalFlowReconstructionFilter, inputs, settings, "GetMotion")


def motion_compensated_reconstruction_filter(*inputs: Any, **settings: Any) -> Any:
    """The volume of a `MotionCompensatedReconstructionFilter`.

    Args:
        *inputs: An image that gives the grid, then the projections.
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> volume = rtk_dynamic.motion_compensated_reconstruction_filter(
        ...     image, stack, geometry=geometry, motion=result.motion, method="fdk"
        ... )
    """
    return _run(MotionCompensatedReconstructionFilter, inputs, settings)


def motion_forward_projection_filter(*inputs: Any, **settings: Any) -> Any:
    """The projections of a `MotionForwardProjectionFilter`.

    Args:
        *inputs: A stack that gives the pixels' places, then the volume.
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> moving = rtk_dynamic.motion_forward_projection_filter(stack, image, geometry=geometry, motion=result.motion)
    """
    return _run(MotionForwardProjectionFilter, inputs, settings)


def warp_to_frame_filter(*inputs: Any, **settings: Any) -> Any:
    """The frame of a `WarpToFrameFilter`.

    Args:
        *inputs: The volume in its reference state. As in all these functions, an image may also be an array, or a
            pair of an array and its Grid; arrays then come back.
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> fifth = rtk_dynamic.warp_to_frame_filter(image, motion=result.motion, frame=5)
        >>> rtk_dynamic.warp_to_frame_filter((result.volume, result.grid), motion=result.motion, frame=5).shape
        (16, 19, 22)
    """
    return _run(WarpToFrameFilter, inputs, settings)


def analytic_compensation_filter(*inputs: Any, **settings: Any) -> tuple[Any, Any]:
    """The projections and the virtual geometry of an `AnalyticCompensationFilter`.

    Args:
        *inputs: The projections.
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> def drift(points, frame):
        ...     return points + [0.1 * frame, 0, 0]
        >>> projections, virtual = rtk_dynamic.analytic_compensation_filter(stack, geometry=geometry, motion=drift)
    """
    return _run(AnalyticCompensationFilter, inputs, settings, "GetVirtualGeometry")


def projection_correction_filter(*inputs: Any, **settings: Any) -> tuple[Any, Any]:
    """The projections and the weights of a `ProjectionCorrectionFilter`.

    Args:
        *inputs: The projections, as ln(I0 / I).
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> corrected, weights = rtk_dynamic.projection_correction_filter(
        ...     stack, geometry=geometry, corrections="weights"
        ... )
    """
    return _run(ProjectionCorrectionFilter, inputs, settings, "GetWeights")


def _run(kind: type[Filter], inputs: tuple[Any, ...], settings: dict[str, Any], getter: str | None = None) -> Any:
    """The filter's output, in a pair with what its `getter` gives if there is one."""
    names = {snake_case(name): name for name in kind._INPUTS} | {"input": kind._INPUTS[0]}
    images, keywords, as_arrays = list(inputs), dict(settings), False
    for index, (name, given) in enumerate(zip(kind._INPUTS, inputs, strict=False)):
        if is_array(given):
            images[index], as_arrays = image_of(given, name), True
    for keyword, given in settings.items():
        if snake_case(keyword) in names and is_array(given):
            keywords[keyword], as_arrays = image_of(given, names[snake_case(keyword)]), True
    process = kind.New(*images, **keywords)
    process.UpdateLargestPossibleRegion()
    outputs = [process.GetOutput(), getattr(process, getter)()] if getter else [process.GetOutput()]
    if as_arrays:
        outputs = [itk.array_from_image(each) if isinstance(each, FLOAT_IMAGE) else each for each in outputs]
    return tuple(outputs) if getter else outputs[0]
