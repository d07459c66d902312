"""What a run has found out besides the volume and the motion."""

from collections.abc import Iterable
from dataclasses import asdict, dataclass, replace
from typing import Any, Self, TypedDict

from rtk_dynamic.estimation.objective import Step

from .alignment import Alignment
from .verdict import Verdict, warnings_of


class Iteration(TypedDict):
    level: int
    spacing_mm: float
    iteration: int
    residual_rms: float


@dataclass(frozen=True)
class Findings:
    """A method adds its own fields in a subclass. They hold JSON values, and their names are keys of metrics.json."""

    convergence: tuple[Iteration, ...] = ()
    warnings: tuple[str, ...] = ()
    verdict: Verdict | None = None
    objective: tuple[dict[str, Any], ...] | None = None
    alignment: Alignment | None = None

    def with_verdict(self, verdict: Verdict) -> Self:
        return replace(self.with_warnings(*warnings_of(verdict)), verdict=verdict)

    def with_warnings(self, *warnings: str) -> Self:
        return replace(self, warnings=(*self.warnings, *warnings))

    def with_iteration(self, iteration: Iteration) -> Self:
        return replace(self, convergence=(*self.convergence, iteration))

    def with_steps(self, level: int, spacing: float, steps: Iterable[Step]) -> Self:
        entries = ({"level": level, "spacing_mm": spacing, **step._asdict()} for step in steps)
        return replace(self, objective=(*(self.objective or ()), *entries))

    def to_record(self) -> dict[str, Any]:
        """As it is stored, without what was not found."""
        found = {name: value for name, value in asdict(self).items() if value is not None}
        return {name: list(value) if isinstance(value, tuple) else value for name, value in found.items()}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        values: dict[str, Any] = {
            name: tuple(value) if isinstance(value, list) else value for name, value in record.items()
        }
        return cls(**values)
