"""A rigid body in a cone-beam turn: a head that nods or jumps, or a sample that drifts."""

from rtk_dynamic.methods import Method

from .options import RigidOptions

METHOD = Method(__name__, RigidOptions, corrects_geometry=True)
