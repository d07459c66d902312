"""How a method declares its options. Keywords, flags, filters' setters, `help()` and the manual all come from that.

Nothing here loads NumPy before a value is checked, since `--help` reads every method's options.
"""

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import KW_ONLY, dataclass, fields
from numbers import Real
from typing import Annotated, Any, ClassVar, NamedTuple, Self

from rtk_dynamic.core.errors import InputError


@dataclass(frozen=True)
class Kind:
    """The values that an option takes, and its `help`.

    `otherwise` words a default of None. `setter` replaces the usual name of the filters' setter, and `argument` is the
    name of that setter's parameter.
    """

    help: str
    _: KW_ONLY
    otherwise: str = ""
    setter: str = ""
    argument: str = "value"

    metavar: ClassVar[str] = ""  # of the flag; without one there is no flag

    def checked(self, name: str, value: Any) -> Any:
        """The value as the method gets it. A bad one raises InputError."""
        return value


@dataclass(frozen=True, kw_only=True)
class Count(Kind):
    least: int = 0
    most: float = math.inf
    argument: str = "count"

    metavar = "N"

    def checked(self, name: str, value: Any) -> int:
        whole = isinstance(value, Real) and float(value).is_integer()
        if not (whole and self.least <= value <= self.most):
            limits = f"of at least {self.least}" if self.most == math.inf else f"from {self.least} to {self.most}"
            raise InputError(f"{name} must be a whole number {limits}, not {value!r}")
        return int(value)


@dataclass(frozen=True, kw_only=True)
class Weight(Kind):
    """A pure number."""

    zero: bool = True
    argument: str = "weight"

    metavar = "WEIGHT"

    def checked(self, name: str, value: Any) -> float:
        finite = isinstance(value, Real) and 0 <= float(value) < math.inf
        if not finite or (value == 0 and not self.zero):
            raise InputError(f"{name} must be a number {'of 0 or more' if self.zero else 'above 0'}, not {value!r}")
        return float(value)


@dataclass(frozen=True, kw_only=True)
class Length(Weight):
    """In mm."""

    zero: bool = False
    argument: str = "length"

    metavar = "MM"


@dataclass(frozen=True, kw_only=True)
class Choice(Kind):
    of: Collection[str]
    argument: str = "name"

    metavar = "NAME"

    def checked(self, name: str, value: Any) -> str:
        if not isinstance(value, str) or value not in self.of:
            raise InputError(f"there is no {name} {value!r}; {name} must be one of {', '.join(self.of)}")
        return value


class Switch(Kind):
    metavar = "SWITCH"

    def checked(self, name: str, value: Any) -> bool:
        return bool(value)


class Series(Kind):
    """One value for each frame."""

    metavar = "FILE"

    def checked(self, name: str, value: Any) -> Any:
        from rtk_dynamic.core.arrays import frozen

        return frozen(value, name, (None,)).copy()


class Functions(Kind):
    def checked(self, name: str, value: Any) -> tuple[Any, ...]:
        return tuple(value)


class TimeFunctions(Functions):
    """Each is a name, or one value for each frame."""

    metavar = "NAME,..."

    def checked(self, name: str, value: Any) -> tuple[Any, ...]:
        return tuple(each if isinstance(each, str) else Series("").checked("a time function", each) for each in value)


@dataclass(frozen=True, kw_only=True)
class Image(Kind):
    """An array [z, y, x] and its Grid. Filters take it as an input, and do not interpolate between `labels`."""

    labels: bool = False

    metavar = "FILE"

    def checked(self, name: str, value: Any) -> Any:
        from rtk_dynamic.core.arrays import frozen
        from rtk_dynamic.core.grid import Grid

        if not (isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], Grid)):
            raise InputError(f"{name} must be a pair of an array [z, y, x] and its Grid")
        return frozen(value[0], name, value[1].shape, "f4"), value[1]


class Tetrahedra(Kind):
    metavar = "FILE"

    def checked(self, name: str, value: Any) -> Any:
        from rtk_dynamic.motion.bases.tetrahedra import Mesh

        if not isinstance(value, Mesh):
            raise InputError(f"{name} must be a Mesh, as read_mesh gives it, not a {type(value).__name__}")
        return value


class GivenMotion(Kind):
    metavar = "PATH"

    def checked(self, name: str, value: Any) -> Any:
        from rtk_dynamic.motion.model import Motion

        if not isinstance(value, Motion):
            raise InputError(f"{name} must be a Motion, as read_motion gives it, not a {type(value).__name__}")
        return value


class Option(NamedTuple):
    """One line of an `Options` class."""

    name: str
    kind: Kind
    default: Any
    annotation: Any

    @property
    def flag(self) -> str | None:
        return f"--{self.name.replace('_', '-')}" if self.kind.metavar else None

    @property
    def setter(self) -> str:
        return self.kind.setter or f"Set{self.name.title().replace('_', '')}"

    @property
    def default_text(self) -> str:
        if self.default is None or self.default == ():
            return self.kind.otherwise or "none"
        if isinstance(self.default, bool):
            return "on" if self.default else "off"
        return self.default if isinstance(self.default, str) else f"{self.default:g}"

    @property
    def meaning(self) -> str:
        return f"{self.kind.help}: {', '.join(self.kind.of)}" if isinstance(self.kind, Choice) else self.kind.help

    @property
    def help(self) -> str:
        return f"{self.meaning} (default: {self.default_text})"


@dataclass(frozen=True, eq=False)
class Options:
    """A method's options. Each field is `name: Annotated[type, a Kind] = default`, and is checked on construction."""

    def __post_init__(self) -> None:
        for option in self.declared():
            if (value := getattr(self, option.name)) is not None:
                object.__setattr__(self, option.name, option.kind.checked(option.name, value))

    @classmethod
    def declared(cls) -> Iterator[Option]:
        for field in fields(cls):
            annotated: Any = field.type
            yield Option(field.name, annotated.__metadata__[0], field.default, annotated.__origin__)

    @classmethod
    def from_keywords(cls, preset: str, keywords: Mapping[str, Any]) -> Self:
        """A value of None stands for the default."""
        given = {name: value for name, value in keywords.items() if value is not None}
        known = [option.name for option in cls.declared()]
        for name in given:
            if name not in known:
                raise InputError(f"the preset {preset} has no option {name!r}; it has {', '.join(known)}")
        return cls(**given)


# What several methods take.
FinalSolver = Annotated[
    str | None, Choice("the solver of the final volume", of=("sart", "sirt", "lsqr", "fdk"), otherwise="the preset's")
]
Align = Annotated[bool, Switch("fit the geometry's errors, and correct those that are clear")]
Iterations = Annotated[
    int | None,
    Count("that solver's passes over the views", least=1, otherwise="by the solver", setter="SetNumberOfIterations"),
]
