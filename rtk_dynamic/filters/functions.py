"""The filters as functions, as in ITK: the arguments are those of `New`, and several outputs come as a tuple."""

from typing import Any

from rtk_dynamic.motion.model import Motion

from .base import Filter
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
    return _output_and_motion(DynamicReconstructionFilter.New(*inputs, **settings))


def projection_dvc_filter(*inputs: Any, **settings: Any) -> tuple[Any, Motion]:
    """The residual projections and the motion of a `ProjectionDVCFilter`.

    Args:
        *inputs: The known volume, then the projections.
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> residual, motion = rtk_dynamic.projection_dvc_filter(image, stack, geometry=geometry, quality="fast")
    """
    return _output_and_motion(ProjectionDVCFilter.New(*inputs, **settings))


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
    return _output_and_motion(DynamicTomosynthesisFilter.New(*inputs, **settings))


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
    return _output_and_motion(RigidMotionReconstructionFilter.New(*inputs, **settings))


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
    return _output_and_motion(OpticalFlowReconstructionFilter.New(*inputs, **settings))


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
    return _output(MotionCompensatedReconstructionFilter.New(*inputs, **settings))


def motion_forward_projection_filter(*inputs: Any, **settings: Any) -> Any:
    """The projections of a `MotionForwardProjectionFilter`.

    Args:
        *inputs: A stack that gives the pixels' places, then the volume.
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> moving = rtk_dynamic.motion_forward_projection_filter(stack, image, geometry=geometry, motion=result.motion)
    """
    return _output(MotionForwardProjectionFilter.New(*inputs, **settings))


def warp_to_frame_filter(*inputs: Any, **settings: Any) -> Any:
    """The frame of a `WarpToFrameFilter`.

    Args:
        *inputs: The volume in its reference state.
        **settings: One for each of the filter's Set methods that is to be called, in snake case.

    Examples:
        >>> fifth = rtk_dynamic.warp_to_frame_filter(image, motion=result.motion, frame=5)
    """
    return _output(WarpToFrameFilter.New(*inputs, **settings))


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
    process = AnalyticCompensationFilter.New(*inputs, **settings)
    return _output(process), process.GetVirtualGeometry()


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
    process = ProjectionCorrectionFilter.New(*inputs, **settings)
    return _output(process), process.GetWeights()


def _output(process: Filter) -> Any:
    process.UpdateLargestPossibleRegion()
    return process.GetOutput()


def _output_and_motion(process: Filter) -> tuple[Any, Motion]:
    return _output(process), process.GetMotion()
