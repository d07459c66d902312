"""A rigid body in a cone-beam turn: a head that nods or jumps, or a sample that drifts.

Its poses are found as in Barbieri et al. 2024, doi:10.1088/2057-1976/ad6773.
"""

from rtk_dynamic.methods import Method

from .options import RigidOptions

METHOD = Method(__name__, RigidOptions, corrects_geometry=True)
