"""A treatment plan, as far as it is needed to find its target in a scan."""

from dataclasses import KW_ONLY, dataclass, field

import numpy as np

from rtk_dynamic.core.arrays import Array, frozen
from rtk_dynamic.core.grid import Grid

from .structures import Structure


@dataclass(frozen=True)
class PlanIdentity:
    """What DICOM says of the planning CT and its patient. It is never printed, and never stored in a target folder."""

    study_uid: str = ""
    series_uid: str = ""
    frame_of_reference_uid: str = ""
    image_uids: tuple[str, ...] = ()
    patient_name: str = ""
    patient_id: str = ""
    patient_birth_date: str = ""
    patient_sex: str = ""

    def __repr__(self) -> str:
        return "PlanIdentity(...)"


@dataclass(frozen=True, eq=False)
class Plan:
    """A planning CT with its structures and isocentre, as `read_plan` gives it. Positions are the CT's LPS, in mm.

    Attributes:
        ct: Hounsfield units [z, y, x].
        grid: Where they lie.
        isocentre: The point (x, y, z) that is set up at the machine's isocentre.
        structures: The closed contours of the structure set. Each has a `name`.
        patient_position: Such as "HFS", or empty if it is not stated.
        identity: The CT's UIDs and the patient's details.

    Examples:
        >>> plan = rtk_dynamic.read_plan("plan")  # doctest: +SKIP
        >>> [structure.name for structure in plan.structures]  # doctest: +SKIP
        ['GTV', 'PTV']
    """

    ct: Array
    grid: Grid
    isocentre: Array
    structures: tuple[Structure, ...]
    _: KW_ONLY
    patient_position: str = ""
    identity: PlanIdentity = field(default_factory=PlanIdentity)

    def __post_init__(self) -> None:
        object.__setattr__(self, "ct", frozen(self.ct, "ct", self.grid.shape, np.float32))
        object.__setattr__(self, "isocentre", frozen(self.isocentre, "isocentre", (3,)))
