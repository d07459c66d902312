"""A sharp volume and its motion from one cone-beam CT scan.

The names in `__all__` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .beam import Beam
    from .errors import InputError
    from .estimation.meshing import lung_mesh
    from .filters.compensation import AnalyticCompensationFilter
    from .filters.correction import ProjectionCorrectionFilter
    from .filters.functions import (
        analytic_compensation_filter,
        dynamic_reconstruction_filter,
        dynamic_tomosynthesis_filter,
        motion_compensated_reconstruction_filter,
        motion_forward_projection_filter,
        optical_flow_reconstruction_filter,
        projection_correction_filter,
        projection_dvc_filter,
        rigid_motion_reconstruction_filter,
        warp_to_frame_filter,
    )
    from .filters.known_motion import (
        MotionCompensatedReconstructionFilter,
        MotionForwardProjectionFilter,
        WarpToFrameFilter,
    )
    from .filters.motions import (
        motion_from_itk_fields,
        motion_from_itk_transforms,
        motion_to_itk_field,
        motion_to_itk_transform,
    )
    from .filters.presets import (
        DynamicTomosynthesisFilter,
        OpticalFlowReconstructionFilter,
        RigidMotionReconstructionFilter,
    )
    from .filters.thorax import DynamicReconstructionFilter, ProjectionDVCFilter
    from .geometry import Geometry
    from .grid import Grid
    from .imager import Imager
    from .io.flat_field import flat_field
    from .io.geometry_file import write_corrected_geometry, write_geometry
    from .io.given_motion import read_motion
    from .io.hounsfield import to_hounsfield
    from .io.imager_file import read_imager, write_imager
    from .io.images import read_image, write_image
    from .io.meshes import read_mesh, write_mesh
    from .io.points import read_points
    from .io.results import read_result, write_result
    from .io.rtk_scans import write_scan
    from .io.scans import read_scan
    from .io.signals import read_signal
    from .metrics import edge_rise, gradient_norm, rms, smallest_jacobian
    from .motion.from_fields import motion_from_fields, motion_from_phases, motion_from_transforms
    from .motion.model import Motion
    from .motion.tetrahedra import Mesh
    from .pipeline.api import estimate_motion, reconstruct
    from .pipeline.compensation import compensate
    from .pipeline.correcting import calibrate, correct_projections
    from .pipeline.operator import projection_operator
    from .pipeline.residuals import residuals
    from .pipeline.result import Result
    from .scan import Scan
    from .sweep import tomosynthesis_geometry

__version__ = "0.1.0"

__all__ = [
    "AnalyticCompensationFilter",
    "Beam",
    "DynamicReconstructionFilter",
    "DynamicTomosynthesisFilter",
    "Geometry",
    "Grid",
    "Imager",
    "InputError",
    "Mesh",
    "Motion",
    "MotionCompensatedReconstructionFilter",
    "MotionForwardProjectionFilter",
    "OpticalFlowReconstructionFilter",
    "ProjectionCorrectionFilter",
    "ProjectionDVCFilter",
    "Result",
    "RigidMotionReconstructionFilter",
    "Scan",
    "WarpToFrameFilter",
    "analytic_compensation_filter",
    "calibrate",
    "compensate",
    "correct_projections",
    "dynamic_reconstruction_filter",
    "dynamic_tomosynthesis_filter",
    "edge_rise",
    "estimate_motion",
    "flat_field",
    "gradient_norm",
    "lung_mesh",
    "motion_compensated_reconstruction_filter",
    "motion_forward_projection_filter",
    "motion_from_fields",
    "motion_from_itk_fields",
    "motion_from_itk_transforms",
    "motion_from_phases",
    "motion_from_transforms",
    "motion_to_itk_field",
    "motion_to_itk_transform",
    "optical_flow_reconstruction_filter",
    "projection_correction_filter",
    "projection_dvc_filter",
    "projection_operator",
    "read_image",
    "read_imager",
    "read_mesh",
    "read_motion",
    "read_points",
    "read_result",
    "read_scan",
    "read_signal",
    "reconstruct",
    "residuals",
    "rigid_motion_reconstruction_filter",
    "rms",
    "smallest_jacobian",
    "to_hounsfield",
    "tomosynthesis_geometry",
    "warp_to_frame_filter",
    "write_corrected_geometry",
    "write_geometry",
    "write_image",
    "write_imager",
    "write_mesh",
    "write_result",
    "write_scan",
]

# Names load on first use, so that `--help` does not wait for NumPy, Numba or ITK.
_HOMES = {
    "AnalyticCompensationFilter": "filters.compensation",
    "Beam": "beam",
    "DynamicReconstructionFilter": "filters.thorax",
    "DynamicTomosynthesisFilter": "filters.presets",
    "Geometry": "geometry",
    "Grid": "grid",
    "Imager": "imager",
    "InputError": "errors",
    "Mesh": "motion.tetrahedra",
    "Motion": "motion.model",
    "MotionCompensatedReconstructionFilter": "filters.known_motion",
    "MotionForwardProjectionFilter": "filters.known_motion",
    "OpticalFlowReconstructionFilter": "filters.presets",
    "ProjectionCorrectionFilter": "filters.correction",
    "ProjectionDVCFilter": "filters.thorax",
    "Result": "pipeline.result",
    "RigidMotionReconstructionFilter": "filters.presets",
    "Scan": "scan",
    "WarpToFrameFilter": "filters.known_motion",
    "analytic_compensation_filter": "filters.functions",
    "calibrate": "pipeline.correcting",
    "compensate": "pipeline.compensation",
    "correct_projections": "pipeline.correcting",
    "dynamic_reconstruction_filter": "filters.functions",
    "dynamic_tomosynthesis_filter": "filters.functions",
    "edge_rise": "metrics",
    "estimate_motion": "pipeline.api",
    "flat_field": "io.flat_field",
    "gradient_norm": "metrics",
    "lung_mesh": "estimation.meshing",
    "motion_compensated_reconstruction_filter": "filters.functions",
    "motion_forward_projection_filter": "filters.functions",
    "motion_from_fields": "motion.from_fields",
    "motion_from_itk_fields": "filters.motions",
    "motion_from_itk_transforms": "filters.motions",
    "motion_from_phases": "motion.from_fields",
    "motion_from_transforms": "motion.from_fields",
    "motion_to_itk_field": "filters.motions",
    "motion_to_itk_transform": "filters.motions",
    "optical_flow_reconstruction_filter": "filters.functions",
    "projection_correction_filter": "filters.functions",
    "projection_dvc_filter": "filters.functions",
    "projection_operator": "pipeline.operator",
    "read_image": "io.images",
    "read_imager": "io.imager_file",
    "read_mesh": "io.meshes",
    "read_motion": "io.given_motion",
    "read_points": "io.points",
    "read_result": "io.results",
    "read_scan": "io.scans",
    "read_signal": "io.signals",
    "reconstruct": "pipeline.api",
    "residuals": "pipeline.residuals",
    "rigid_motion_reconstruction_filter": "filters.functions",
    "rms": "metrics",
    "smallest_jacobian": "metrics",
    "to_hounsfield": "io.hounsfield",
    "tomosynthesis_geometry": "sweep",
    "warp_to_frame_filter": "filters.functions",
    "write_corrected_geometry": "io.geometry_file",
    "write_geometry": "io.geometry_file",
    "write_image": "io.images",
    "write_imager": "io.imager_file",
    "write_mesh": "io.meshes",
    "write_result": "io.results",
    "write_scan": "io.rtk_scans",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
