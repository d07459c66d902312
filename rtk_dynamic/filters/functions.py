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
    """The volume and the motion of a `DynamicReconstructionFilter`."""
    return _output_and_motion(DynamicReconstructionFilter.New(*inputs, **settings))


def projection_dvc_filter(*inputs: Any, **settings: Any) -> tuple[Any, Motion]:
    """The residual projections and the motion of a `ProjectionDVCFilter`."""
    return _output_and_motion(ProjectionDVCFilter.New(*inputs, **settings))


def dynamic_tomosynthesis_filter(*inputs: Any, **settings: Any) -> tuple[Any, Motion]:
    """The volume and the motion of a `DynamicTomosynthesisFilter`."""
    return _output_and_motion(DynamicTomosynthesisFilter.New(*inputs, **settings))


def rigid_motion_reconstruction_filter(*inputs: Any, **settings: Any) -> tuple[Any, Motion]:
    """The volume and the motion of a `RigidMotionReconstructionFilter`."""
    return _output_and_motion(RigidMotionReconstructionFilter.New(*inputs, **settings))


def optical_flow_reconstruction_filter(*inputs: Any, **settings: Any) -> tuple[Any, Motion]:
    """The volume and the motion of an `OpticalFlowReconstructionFilter`."""
    return _output_and_motion(OpticalFlowReconstructionFilter.New(*inputs, **settings))


def motion_compensated_reconstruction_filter(*inputs: Any, **settings: Any) -> Any:
    """The volume of a `MotionCompensatedReconstructionFilter`."""
    return _output(MotionCompensatedReconstructionFilter.New(*inputs, **settings))


def motion_forward_projection_filter(*inputs: Any, **settings: Any) -> Any:
    """The projections of a `MotionForwardProjectionFilter`."""
    return _output(MotionForwardProjectionFilter.New(*inputs, **settings))


def warp_to_frame_filter(*inputs: Any, **settings: Any) -> Any:
    """The frame of a `WarpToFrameFilter`."""
    return _output(WarpToFrameFilter.New(*inputs, **settings))


def analytic_compensation_filter(*inputs: Any, **settings: Any) -> tuple[Any, Any]:
    """The projections and the virtual geometry of an `AnalyticCompensationFilter`."""
    process = AnalyticCompensationFilter.New(*inputs, **settings)
    return _output(process), process.GetVirtualGeometry()


def projection_correction_filter(*inputs: Any, **settings: Any) -> tuple[Any, Any]:
    """The projections and the weights of a `ProjectionCorrectionFilter`."""
    process = ProjectionCorrectionFilter.New(*inputs, **settings)
    return _output(process), process.GetWeights()


def _output(process: Filter) -> Any:
    process.UpdateLargestPossibleRegion()
    return process.GetOutput()


def _output_and_motion(process: Filter) -> tuple[Any, Motion]:
    return _output(process), process.GetMotion()
