"""A breathing chest in a cone-beam scan (Jailin et al. 2021)."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.grid import Grid, covering
from rtk_dynamic.core.orbit import pixel_size
from rtk_dynamic.estimation.pdvc import Regularisation
from rtk_dynamic.motion.bases.tetrahedra import Mesh
from rtk_dynamic.motion.model import still
from rtk_dynamic.motion.time_functions import time_functions as check_names
from rtk_dynamic.pipeline.preprocessing import survey
from rtk_dynamic.pipeline.schedule import Request, Schedule, Solver, Stage
from rtk_dynamic.pipeline.solvers import GivenVolume, SartSolver

from .bases import SPACES, ChestModel
from .search import RELAXED, Search

# Each level's voxel as a share of the coarsest, and its most iterations.
STANDARD = ((1, 4), (0.75, 3), (0.5, 3), (0.5, 3))
FAST = ((1, 3), (1, 5))
STALL = 0.0
VIEW_UPDATES = 1400  # what the final volume needs: fewer views take more passes
SEARCH_SMOOTHING = 0.02
REFRESHING = 0.5  # at 1, data that contradict each other leave the last subset's streaks, which pass for motion


def schedule(
    request: Request,
    *,
    signal: ArrayLike | None = None,
    reference: tuple[Array, Grid] | None = None,
    space: str | None = None,
    element: float | None = None,
    nodes: int = 600,
    mask: tuple[Array, Grid] | None = None,
    mesh: Mesh | None = None,
    still_wall: bool = False,
    bending: float = 0.0,
    space_functions: Sequence[Callable[[Array], Array]] = (),
    time_functions: Sequence[str | ArrayLike] = (),
    relaxed_modes: int = 3,
    density: bool = True,
    total_variation: float = 0.02,
) -> Schedule:
    found, frames = survey(request), len(request.scan)
    space = space or ("sliding" if mesh is None else "tetrahedra")
    if space not in SPACES or (mesh is not None and space != "tetrahedra"):
        raise InputError(f"space must be one of {', '.join(SPACES)}, and tetrahedra with a mesh; not {space!r}")
    if not 0 <= relaxed_modes <= len(RELAXED):
        raise InputError(f"relaxed_modes must be from 0 to {len(RELAXED)}, not {relaxed_modes}")
    for name, value in (("total_variation", total_variation), ("bending", bending)):
        if not 0 <= value < np.inf:
            raise InputError(f"{name} must be 0 or more, not {value}")
    if element is not None and not found.coarsest <= element < np.inf:
        raise InputError(f"element must be at least {found.coarsest:g} mm for this scan, not {element}")
    if nodes < 8:
        raise InputError(f"nodes must be at least 8, not {nodes}")
    if mesh is not None and not isinstance(mesh, Mesh):
        raise InputError(f"mesh must be a Mesh, as read_mesh gives it, not a {type(mesh).__name__}")
    if (mask is not None or still_wall) and (space_functions or space in ("spline", "hexahedra")):
        raise InputError("mask and still_wall need a basis that slides: the space sliding or tetrahedra")
    functions = [f if isinstance(f, str) else _varying(f, "a time function", frames) for f in time_functions]
    check_names([f for f in functions if isinstance(f, str)], found.orbit.angles, found.orbit.angles)
    if reference is not None:
        reference, functions = _image(reference, "reference"), [*functions, "constant"]
    model = ChestModel(
        space,
        element or 4 * found.coarsest,
        nodes,
        still_wall,
        None if mask is None else _image(mask, "mask"),
        mesh,
        space_functions,
        bending,
    )
    search = partial(
        Search,
        model=model,
        relaxed=relaxed_modes,
        signal=None if signal is None else _varying(signal, "signal", frames),
        time_functions=functions,
        density=density,
        known_volume=reference is not None,
        regularisation=Regularisation(),
    )

    def solver(relaxations: Sequence[float], smoothing: float, finishing: bool = False) -> Callable[[Stage], Solver]:
        if reference is not None:
            return partial(GivenVolume, volume=reference[0], grid=reference[1])
        return partial(
            SartSolver, relaxations=relaxations, smoothing=smoothing, refreshing=REFRESHING, finishing=finishing
        )

    levels, steps = [], FAST if request.fast else STANDARD
    finest = max(min(found.grid.spacing), pixel_size(request.scan.geometry).min())
    for number, (share, iterations) in enumerate(steps):
        spacing = max(share * found.coarsest, finest)
        relaxations = (1, 1, 1, 0.5) if number == 0 else (1,)
        levels.append(
            found.coarse_level(
                spacing,
                solver(relaxations, SEARCH_SMOOTHING),
                estimator=search(covering(found.box, spacing), number=number, last=number == len(steps) - 1),
                iterations=iterations,
                patience=2,
                stall=STALL,
                blur=0.6 if reference is None else 0.9,
                passes=(2 * len(relaxations), 6),
            )
        )
    # Passes on much finer voxels are dear, so one at half the last scale comes first. A preview ends with it.
    if far := 3 * finest < spacing:
        halfway = solver((1,), total_variation, finishing=True)
        levels.append(found.coarse_level(spacing / 2, halfway, voxel_offset=(0, 0, 0), blur=0.0, passes=(2, 0)))
    if not (far and request.fast):
        final = (1,) if request.fast else (1,) * int(np.clip(round(VIEW_UPDATES / frames) - 1, 1, 3)) + (0.6,)
        levels.append(found.final_level(solver(final, total_variation, finishing=True), passes=(2 * len(final), 0)))
    return Schedule(found.scan, found.grid, levels, still(frames), found.warnings)


def _varying(values: ArrayLike, name: str, frames: int) -> Array:
    series = frozen(values, name, (None,))
    if len(series) != frames:
        raise InputError(f"{name} has {len(series)} values, but the scan {frames} frames")
    if not np.ptp(series):
        raise InputError(f"{name} is constant")
    return series


def _image(pair: tuple[Array, Grid], name: str) -> tuple[Array, Grid]:
    if not (isinstance(pair, tuple) and len(pair) == 2 and isinstance(pair[1], Grid)):
        raise InputError(f"{name} must be a pair of an array [z, y, x] and its Grid")
    return frozen(pair[0], name, pair[1].shape, np.float32), pair[1]
