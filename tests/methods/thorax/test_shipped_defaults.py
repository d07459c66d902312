"""The defaults of the preset thorax, on a half-fan scan of a chest with two modes of motion that slides at the pleura.

Errors are in mm, as means over frames and landmarks. Without any motion they are 2.52 for all landmarks, 1.27 across
the axis, and 3.60 along it for the vessels at the pleura.
"""

from functools import cache

import numpy as np

from rtk_dynamic import Grid, reconstruct, rms
from rtk_dynamic.phantoms.sliding_thorax import SlidingThorax, distances_from_pleura
from rtk_dynamic.phantoms.thorax import full_turn, irregular_breathing

TIMES = 0.2 * np.arange(300)
HALF_FAN = full_turn(len(TIMES), (60, 64), offset=115, width=410)
GRID = Grid((70, 48, 44), 5)

# The chest follows the diaphragm by a fifth of a breath, and its part in a breath waxes and wanes.
DIAPHRAGM = irregular_breathing(TIMES)
CHEST = np.interp(TIMES - 0.8, TIMES, DIAPHRAGM) * (1 + 0.3 * np.sin(2 * np.pi * TIMES / 17))
THORAX = SlidingThorax(DIAPHRAGM, expansion=CHEST)

RIBS = distances_from_pleura() > 0
VESSELS_AT_PLEURA = (distances_from_pleura() > -16) & ~RIBS


@cache
def result():
    return reconstruct(THORAX.scan(HALF_FAN, times=TIMES), spacing=GRID.spacing, size=GRID.size)


@cache
def errors():
    """[frame, landmark, xyz], when the landmarks are tracked from a frame in the middle of a breath."""
    truth, start = THORAX.tracks(), THORAX.middle_frame
    return result().track(truth[start], start) - truth


def test_landmarks_are_tracked():
    assert np.linalg.norm(errors(), axis=-1).mean() < 0.95
    assert not result().metrics["warnings"]


def test_the_chests_expansion_is_found_as_a_second_mode():
    assert result().motion.names[:2] == ("breathing", "second")
    assert np.linalg.norm(errors()[..., :2], axis=-1).mean() < 1.1


def test_the_lungs_slide_past_the_ribs():
    along_pleura = np.abs(errors()[..., 2])
    assert along_pleura[:, RIBS].mean() < 0.25
    assert along_pleura[:, VESSELS_AT_PLEURA].mean() < 0.6


def test_both_ends_of_a_breath_are_sharper_than_the_static_volume():
    lungs = (np.abs(GRID.points()) < [135, 80, 90]).all(-1)
    for frame in (int(DIAPHRAGM.argmin()), int(DIAPHRAGM.argmax())):
        truth = THORAX.volume(frame, GRID)
        assert rms(result().frame(frame) - truth, lungs) < 0.8 * rms(result().static - truth, lungs)
