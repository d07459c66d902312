"""The solvers that `method` can choose for the last level, by name."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from rtk_dynamic.core.errors import InputError

from .fdk_solver import FdkSolver
from .lsqr_solver import LsqrSolver
from .schedule import Level, Solver, Stage
from .sirt_solver import SirtSolver
from .solvers import SartSolver

# For each method, its solver for a number of passes over the views, and the usual number. They start from a
# coarser level, and more passes would fit noise and the voxels' own error.
METHODS: dict[str, tuple[Callable[[int], Callable[[Stage], Solver]], int]] = {
    "sart": (lambda count: partial(SartSolver, relaxations=np.linspace(1, 0.4, count).tolist()), 3),
    "sirt": (lambda count: partial(SirtSolver, iterations=count), 18),
    "lsqr": (lambda count: partial(LsqrSolver, iterations=count), 9),
    "fdk": (lambda count: FdkSolver, 1),
}


def with_method(level: Level, name: str, iterations: int | None = None, *, fast: bool = False) -> Level:
    """The level with another solver. Without `iterations` it takes the usual number, or a third of it if `fast`."""
    if name not in METHODS:
        raise InputError(f"there is no method {name!r}; choose from {', '.join(METHODS)}")
    solver, usual = METHODS[name]
    if iterations is None:
        iterations = max(usual // 3, 1) if fast else usual
    elif name == "fdk":
        raise InputError("the method fdk has no iterations")
    elif not isinstance(iterations, int | np.integer) or iterations < 1:
        raise InputError(f"iterations must be a whole number of at least 1, not {iterations!r}")
    return replace(level, solver=solver(iterations), passes=(2 * iterations, level.passes[1]))
