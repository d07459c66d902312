"""What a scanner says of its beam."""

from dataclasses import dataclass
from math import isfinite
from numbers import Real

from .errors import InputError

VOLTAGES = (40, 150)  # kV, the range of the table of spectra


@dataclass(frozen=True, kw_only=True)
class Beam:
    """What a scanner says of its beam.

    It marks a scan as measured: the line integrals are ln(flood / signal), with all that a beam and a panel add.

    Attributes:
        kv: The tube's voltage, from 40 to 150. Scatter and hardening cannot be corrected without it.
        bow_tie: Whether a bow-tie filter was in the beam. None leaves that to be told from the frames' noise.
        anti_scatter_grid: Whether the panel has one.
        collimator: Elekta's name for it, such as "M10".
        saturation: The line integral of the panel's largest signal. A ray at or below it is only known to be no larger.
            If pixels differ in it, this is the largest, and the scan's mask `saturated` tells which rays are meant.

    Examples:
        >>> beam = rtk_dynamic.Beam(kv=120, bow_tie=True)
        >>> measured = rtk_dynamic.Scan(scan.projections, scan.geometry, beam=beam)
        >>> measured.beam.kv
        120
    """

    kv: float | None = None
    bow_tie: bool | None = None
    anti_scatter_grid: bool = False
    collimator: str | None = None
    saturation: float | None = None

    def __post_init__(self) -> None:
        if self.kv is not None and not (isinstance(self.kv, Real) and VOLTAGES[0] <= float(self.kv) <= VOLTAGES[1]):
            raise InputError(f"kv must be a tube voltage from {VOLTAGES[0]} to {VOLTAGES[1]}, not {self.kv!r}")
        if self.bow_tie not in (True, False, None):
            raise InputError(f"bow_tie must be True, False or None, not {self.bow_tie!r}")
        if self.saturation is not None and not (isinstance(self.saturation, Real) and isfinite(self.saturation)):
            raise InputError(f"saturation must be a line integral, not {self.saturation!r}")
