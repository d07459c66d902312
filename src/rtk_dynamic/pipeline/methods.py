"""The solvers that `method` can choose for the last level, by name."""

from collections.abc import Callable
from functools import partial

from ..errors import InputError
from .schedule import Solver, Stage
from .solvers import SartSolver

METHODS: dict[str, Callable[[Stage], Solver]] = {"sart": partial(SartSolver, relaxations=(1, 0.7, 0.4))}


def solver_named(name: str) -> Callable[[Stage], Solver]:
    if name not in METHODS:
        raise InputError(f"there is no method {name!r}; choose from {', '.join(METHODS)}")
    return METHODS[name]
