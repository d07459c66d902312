"""A thorax that slides at the pleura and breathes in two independent modes. Coordinates are LPS, in mm.

Each lung lies in an upright cylinder, the pleura. The diaphragm stretches all that is inside along z, past ribs that
stay behind. The chest's expansion stretches the whole body across z. Both maps are affine, so the ellipsoids, their
line integrals and the landmarks are exact in every frame.
"""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from rtk_dynamic.core.arrays import Array, frozen

from .anatomy import BONE, LUNG, SPINE_Y, TISSUE, VESSELS, with_ellipsoid, with_vertebrae, with_vessels
from .ellipsoids import TALL, Solid, moved
from .thorax import FROM_LPS, Thorax

PLEURA_CENTRE, PLEURA_HALF_AXES = 76.0, np.array([56.0, 76.0])  # its |x|; along x and y
APEX_Z, DOME_Z = 110.0, -50.0
RIB_DISTANCE = 9.0  # from the pleura to the middle of a rib

# Strains at an amplitude of 1. The dome sinks by 15 mm; the front moves out by 7.5 mm, and each side by 3.3 mm.
DIAPHRAGM_STRAIN = np.array([0, 0, 15 / (APEX_Z - DOME_Z)])
CHEST_STRAIN = np.array([0.02, 0.04, 0])
FIXED_POINT = np.array([0, SPINE_Y, APEX_Z])

# Centre and half axes.
ORGANS = {
    "body": ((0, 0, -20), (165, 112, 520)),
    "right pleura": ((-PLEURA_CENTRE, 0, 0), (*PLEURA_HALF_AXES, TALL)),
    "left pleura": ((PLEURA_CENTRE, 0, 0), (*PLEURA_HALF_AXES, TALL)),
    "right apex": ((-PLEURA_CENTRE, 0, APEX_Z - 150), (85, 115, 150)),
    "left apex": ((PLEURA_CENTRE, 0, APEX_Z - 150), (85, 115, 150)),
    "right dome": ((-70, 0, DOME_Z - 150), (110, 130, 150)),
    "left dome": ((72, 0, DOME_Z - 160), (110, 130, 150)),
    "heart": ((16, -28, -22), (52, 42, 48)),
}
BODY, RIGHT_PLEURA, LEFT_PLEURA, RIGHT_APEX, LEFT_APEX, RIGHT_DOME, LEFT_DOME, HEART = range(len(ORGANS))
SLIDING_ORGANS = [RIGHT_APEX, LEFT_APEX, RIGHT_DOME, LEFT_DOME, HEART]


@dataclass(frozen=True, eq=False)
class SlidingThorax(Thorax):
    """`breathing` is the depth of the diaphragm in each frame, and `expansion` that of the chest; 1 is a usual inhale.

    The landmarks of `tracks` are the centres of the pieces of rib, and then those of the vessels.
    """

    expansion: Array = field(kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "expansion", frozen(self.expansion, "expansion", self.breathing.shape))

    def solid(self, frame: int) -> Solid:
        to_own_axes = np.column_stack([FROM_LPS[self.frame_of_reference], np.zeros(3)])
        return moved(breathed(self.breathing[frame], self.expansion[frame]), to_own_axes)

    def tracks(self) -> Array:
        """The true positions [frame, landmark, xyz] in mm."""
        count = len(ribs()[0]) + VESSELS
        return np.array([self.solid(frame).centres[-count:] for frame in range(len(self.breathing))])


def distances_from_pleura() -> Array:
    """About how far each landmark lies outside the pleura beside the ribs, in mm; negative in the lungs.

    Landmarks on the heart's side, where there are no ribs, get -inf.
    """
    centres = exhaled().centres[-len(ribs()[0]) - VESSELS :]
    from_axis = np.column_stack([np.abs(centres[:, 0]) - PLEURA_CENTRE, centres[:, 1]])
    radius = np.linalg.norm(from_axis, axis=1)
    pleura_radius = radius / np.linalg.norm(from_axis / PLEURA_HALF_AXES, axis=1)
    return np.where(from_axis[:, 0] > -20, radius - pleura_radius, -np.inf)


@cache
def ribs() -> tuple[Array, Array]:
    """The centres [piece, xyz] and axes [piece, xyz, axis] of ribs that fall towards the front, each a row of
    pieces."""
    centres, axes = [], []
    half_x, half_y = PLEURA_HALF_AXES + RIB_DISTANCE
    for side in (-1, 1):
        for height in range(-80, 80, 26):
            for angle in np.radians(np.linspace(-96, 96, 9)):
                cos, sin = np.cos(angle), np.sin(angle)
                along = np.array([-side * half_x * sin, half_y * cos, 0])
                along /= np.linalg.norm(along)
                outwards = np.cross(along, [0, 0, 1])
                centres.append([side * (PLEURA_CENTRE + half_x * cos), half_y * sin, height + 12 * sin])
                axes.append(np.column_stack([12 * along, 4.5 * outwards, [0, 0, 6]]))
    return np.array(centres), np.array(axes)


@cache
def exhaled() -> Solid:
    """The organs, the vertebrae, the ribs and, as the last ellipsoids, the vessels."""
    # Lung is what lies within the pleura and the apex, but outside the dome and the heart: by inclusion and exclusion.
    pieces, values = [(BODY,) * 4], [TISSUE]
    for pleura, apex, dome in ((RIGHT_PLEURA, RIGHT_APEX, RIGHT_DOME), (LEFT_PLEURA, LEFT_APEX, LEFT_DOME)):
        for others, sign in (((apex, apex), 1), ((dome, dome), -1), ((HEART, HEART), -1), ((dome, HEART), 1)):
            pieces.append((pleura, apex, *others))
            values.append(sign * (LUNG - TISSUE))
    centres = np.array([centre for centre, _ in ORGANS.values()], float)
    axes = np.array([np.diag(half_axes) for _, half_axes in ORGANS.values()], float)
    solid = with_vertebrae(Solid(centres, axes, np.array(pieces), np.array(values)))
    for centre, rib_axes in zip(*ribs(), strict=True):
        solid = with_ellipsoid(solid, centre, rib_axes, BONE - TISSUE)
    return with_vessels(solid)


def breathed(diaphragm: float, chest: float) -> Solid:
    """The thorax at one amplitude of each mode. Lung keeps its mass, and all else its density."""
    solid = exhaled()
    stretches = np.tile(1 + chest * CHEST_STRAIN, (len(solid.centres), 1))
    stretches[SLIDING_ORGANS] += diaphragm * DIAPHRAGM_STRAIN
    stretches[-VESSELS:] += diaphragm * DIAPHRAGM_STRAIN

    lung = LUNG / stretches[-1].prod()
    values = solid.values.copy()
    borders_on_lung = np.isclose(np.abs(values), TISSUE - LUNG)
    values[borders_on_lung] *= (TISSUE - lung) / (TISSUE - LUNG)

    centres = FIXED_POINT + stretches * (solid.centres - FIXED_POINT)
    return replace(solid, centres=centres, axes=stretches[:, :, None] * solid.axes, values=values)
