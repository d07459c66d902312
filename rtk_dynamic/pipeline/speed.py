"""From work to seconds, on this machine."""

import time

import numpy as np

from rtk_dynamic.core.geometry import Geometry
from rtk_dynamic.core.grid import Grid
from rtk_dynamic.core.threads import thread_count
from rtk_dynamic.motion.model import Motion
from rtk_dynamic.projectors.interface import Backend

from .cost import pass_work

SERIAL = 0.2  # of a run's CPU time is not shared between cores; measured on the cases of docs/speed.md
WORKED = 0.5  # of a scan's voxels × views are as dear as the trial's; the rest is air, unseen or still
VIEWS, TRIAL_SECONDS = 64, 0.6  # with fewer views the trial would time the set-up, and not the kernel


def seconds_for(work: float, backend: Backend) -> float:
    """By Amdahl's law, on the present number of threads."""
    return WORKED * work / work_a_second(backend) * (SERIAL + (1 - SERIAL) / thread_count())


def work_a_second(backend: Backend) -> float:
    """Of one core while all are busy, since cores may share their hardware. From small projections with motion."""
    grid, views = Grid(80, 3), np.arange(VIEWS)
    geometry = Geometry.circular(views * 360 / VIEWS, sid=1000, sdd=1500, shape=(96, 120), pixel_spacing=4.5)
    control_grid = Grid(2, 256)
    swelling = 0.02 * np.moveaxis(control_grid.points(), -1, 0)
    motion, volume = Motion(control_grid, swelling[None], np.sin(views)[:, None]), np.ones(grid.shape, np.float32)
    projector, seconds = backend(geometry, grid), list[float]()
    views = np.tile(views, thread_count())
    while sum(seconds[1:]) < TRIAL_SECONDS:  # the first loads the kernels
        start = time.perf_counter()
        projector.forward(volume, motion, views)
        seconds.append(time.perf_counter() - start)
    return pass_work(grid, VIEWS) / float(np.median(seconds[1:]))
