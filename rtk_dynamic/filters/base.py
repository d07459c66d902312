"""What makes a Python class a safe filter of ITK's pipeline."""

import re
import warnings
import weakref
from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self

import itk
import numpy as np

from rtk_dynamic.core.arrays import Array
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.core.threads import using_threads

from .callbacks import Aborted, guarded, real_exceptions
from .placement import Placement, pixels_of
from .settings import InWords, described

COUNTS = "the projections hold whole numbers, so counts and not line integrals; use ProjectionsReader"
FLOAT_IMAGE: Any = itk.Image[itk.F, 3]
_PyImageFilter: Any = itk.PyImageFilter[FLOAT_IMAGE, FLOAT_IMAGE]


class _StandIn:
    """ITK keeps a bare pointer to the filter's Python object. It gets this one, which is never collected."""

    def GetOutput(self) -> None:
        return None


_STAND_IN = _StandIn()


class Filter(_PyImageFilter):
    """A subclass names its `_INPUTS`, keeps its settings with `_set`, and computes the output in `_compute`."""

    _INPUTS: ClassVar[tuple[str, ...]]
    _REQUIRED_INPUTS: ClassVar[int] = 2
    _REQUIRED_SETTINGS: ClassVar[tuple[str, ...]] = ()
    _stage: str
    _fraction: float

    def __init__(self, *_: object, **__: object) -> None:
        raise TypeError(f"use {type(self).__name__}.New(), as for any ITK filter")

    def __init_subclass__(cls) -> None:
        """Each Set method gets its Get method."""
        for name in [name[3:] for name in vars(cls) if name.startswith("Set")]:
            _add_getter(cls, name)

    def __class_getitem__(cls, images: Any) -> type[Self]:
        """`Filter[Image]` and `Filter[Image, Image]`, as for ITK's templates. There is only the one for float."""
        if images not in (FLOAT_IMAGE, (FLOAT_IMAGE,), (FLOAT_IMAGE, FLOAT_IMAGE)):
            raise TypeError(
                f"{cls.__name__} exists only for itk.Image[itk.F, 3], not for {images!r}; "
                f"{cls.__name__}.New() takes images of other number types too, and casts them"
            )
        return cls

    def __str__(self) -> str:
        """ITK's own lines, with the class's name above them and the inputs and settings below."""
        _, *inherited = super().__str__().rstrip().splitlines()
        lines = [f"{self.GetNameOfClass()} ({int(self.this):#x})", *inherited]
        lines += [f"  {name}: {described(self.GetInput(index))}" for index, name in enumerate(self._INPUTS)]
        for name, value in self._in_force().items():
            by_default = value is not None and self._key(name) not in self._settings
            lines.append(f"  {name}: {described(value)}{' (default)' if by_default else ''}")
        return "\n".join(lines) + "\n"

    @classmethod
    def New(cls, *inputs: Any, **settings: Any) -> Self:
        """A new filter.

        Args:
            *inputs: Images or filters, in the order of the inputs.
            **settings: `Name=value` or `name=value` calls SetName(value). `ttype` names the image type, as in ITK.
        """
        cls.__class_getitem__(settings.pop("ttype", FLOAT_IMAGE))
        self = _PyImageFilter.New()
        self.__class__ = cls
        self._connect()
        for index, image in enumerate(inputs):
            self.SetInput(index, image)
        setters = {snake_case(name[3:]): name for name in dir(cls) if name.startswith("Set")}
        for name, value in settings.items():
            if snake_case(name) not in setters:
                raise TypeError(f"{cls.__name__} has no setting {name!r}; help() lists its Set methods")
            getattr(self, setters[snake_case(name)])(value)
        return self

    def Clone(self) -> Self:
        """A new filter of the same class, without inputs or settings, as ITK's filters give."""
        return self.New()

    def GetNameOfClass(self) -> str:
        return type(self).__name__

    def SetInput(self, *arguments: Any) -> None:
        """SetInput(image) or SetInput(index, image). A filter stands for its output, and pixels are cast to float."""
        index, given = arguments if len(arguments) == 2 else (0, *arguments)
        if not isinstance(index, int) or not 0 <= index < len(self._INPUTS):
            raise InputError(f"{type(self).__name__} has no input {index!r}; it has {', '.join(self._INPUTS)}")
        if given is self:
            raise InputError("a filter cannot be its own input")
        if index in self._upstream and self._upstream[index][0] is given and self.GetInput(index) is not None:
            return
        image, cast = itk.output(given), None
        if not (image is None or isinstance(image, FLOAT_IMAGE)):
            cast = _cast_to_float(image, self._INPUTS[index])
        super().SetInput(index, image if cast is None else cast.GetOutput())
        self._upstream[index] = (given, cast)

    def GetOutput(self, index: int = 0) -> Any:
        """The one output, an itk.Image[itk.F, 3]."""
        if index != 0:
            raise IndexError(f"{type(self).__name__} has one output, so there is no output {index}")
        return super().GetOutput()

    def GetSettings(self) -> dict[str, Any]:
        """The value in force of each setting, given or by default, under its name in `New`.

        None remains where there is none, or no single one before the run; `print` then says what holds.
        """
        return {name: None if isinstance(value, InWords) else value for name, value in self._in_force().items()}

    def GetStage(self) -> str:
        """What the filter is doing, in a few words. It is meant for observers."""
        return self._stage

    def AddObserver(self, event: Any, observer: Any) -> int:
        """As in ITK. An exception from a Python function ends the run, and `Update` raises it."""
        return super().AddObserver(event, guarded(observer) if callable(observer) else observer)

    def Update(self) -> None:
        """Run, unless the output is up to date."""
        self._update(super().Update)

    def UpdateLargestPossibleRegion(self) -> None:
        self._update(super().UpdateLargestPossibleRegion)

    def UpdateOutputInformation(self) -> None:
        self._update(super().UpdateOutputInformation)

    def _compute(self) -> Array:
        """The output's pixels."""
        raise NotImplementedError

    def _describe(self, output: Any) -> None:
        """Set the output's size and place, which are those of input 0 so far."""

    def _defaults(self) -> dict[str, Any]:
        """What holds for the settings that are not set, by the pipeline's names. It may depend on those that are."""
        return {}

    def _in_force(self) -> dict[str, Any]:
        values = self._defaults() | self._settings
        ours = [name[3:] for name in dir(type(self)) if name.startswith("Set") and not hasattr(_PyImageFilter, name)]
        return {name: values.get(self._key(name)) for name in ours if name not in self._INPUTS}

    @classmethod
    def _key(cls, name: str) -> str:
        """The pipeline's name for what Set`name` sets."""
        return getattr(getattr(cls, f"Set{name}"), "option", snake_case(name))

    def _set(self, name: str, value: Any) -> None:
        """Keep a setting under the name that the pipeline has for it. None brings back the default."""
        if _same(self._settings.get(name), value):
            return
        self._settings.pop(name, None)
        if value is not None:
            self._settings[name] = value
        self.Modified()

    def _pixels(self, index: int) -> Array:
        return pixels_of(self.GetInput(index), f"input {index} ({self._INPUTS[index]})")

    def _was_cast(self, index: int) -> bool:
        return index in self._upstream and self._upstream[index][1] is not None

    def _found(self, name: str) -> Any:
        if name not in self._findings:
            raise InputError(f"there is no {name} yet; call Update() first")
        return self._findings[name]

    def _progress(self, fraction: float, stage: str) -> None:
        """The pipeline reports as each stage begins, and after each of its steps."""
        stepped = stage == self._stage and fraction > self._fraction
        self._stage, self._fraction = stage, fraction
        with real_exceptions():
            self.UpdateProgress(float(fraction))
            if stepped:
                self.InvokeEvent(itk.IterationEvent())
            if self.GetAbortGenerateData():
                self.InvokeEvent(itk.AbortEvent())
                raise Aborted(f"{type(self).__name__} was aborted")

    @staticmethod
    def _warn(messages: Iterable[str]) -> None:
        for message in messages:
            warnings.warn(message, stacklevel=1)

    def _connect(self) -> None:
        self._settings: dict[str, Any] = {}
        self._findings: dict[str, Any] = {}
        self._upstream: dict[int, tuple[Any, Any]] = {}
        self._stage, self._fraction = "", 0.0
        self._SetSelf(self)
        self.SetPyGenerateOutputInformation(_weak_callback(self._generate_information))
        self.SetPyEnlargeOutputRequestedRegion(_weak_callback(self._request_whole_output))
        self.SetPyGenerateInputRequestedRegion(_weak_callback(self._request_whole_inputs))
        self.SetPyGenerateData(_weak_callback(self._generate_data))
        # ITK would otherwise demand that all inputs lie on one grid.
        self.SetCoordinateTolerance(1e30)
        self.SetDirectionTolerance(1e30)

    def _SetSelf(self, _: object) -> None:
        super()._SetSelf(_STAND_IN)

    def _update(self, update: Callable[[], None]) -> None:
        try:
            self._check_complete()
            with real_exceptions():
                update()
        except BaseException:
            self.ResetPipeline()  # after a failure upstream, ITK would take the next Update for a loop and skip it
            raise

    def _check_complete(self) -> None:
        for index, name in enumerate(self._INPUTS[: self._REQUIRED_INPUTS]):
            if self.GetInput(index) is None:
                raise InputError(f"{type(self).__name__} has no input {index}; call Set{name}")
        for name in self._REQUIRED_SETTINGS:
            if snake_case(name) not in self._settings:
                raise InputError(f"{type(self).__name__} has no {snake_case(name)}; call Set{name}")

    def _generate_information(self) -> None:
        self._check_complete()
        for index, name in enumerate(self._INPUTS):
            if self.GetInput(index) is not None and not Placement.of(self.GetInput(index)).size.all():
                raise InputError(f"input {index} ({name}) is empty; perhaps the filter that makes it is gone")
        self._describe(self.GetOutput())

    def _request_whole_output(self) -> None:
        self.GetOutput().SetRequestedRegionToLargestPossibleRegion()

    def _request_whole_inputs(self) -> None:
        for image in map(self.GetInput, range(self.GetNumberOfIndexedInputs())):
            if image is not None:
                image.SetRequestedRegionToLargestPossibleRegion()

    def _generate_data(self) -> None:
        self._findings.clear()
        output = self.GetOutput()
        output.SetBufferedRegion(output.GetLargestPossibleRegion())
        output.Allocate(True)  # before the run, since observers may look at it
        threads = min(self.GetNumberOfWorkUnits(), self.GetMultiThreader().GetMaximumNumberOfThreads())
        try:
            with using_threads(threads):
                self._progress(0.0, "start")
                values = self._compute()
            self._progress(1.0, "done")
            # A copy: a grafted view would outlive its array.
            pixels_of(output, "the output")[...] = values
        except BaseException:
            self._findings.clear()
            raise


def _weak_callback(method: Callable[[], None]) -> Callable[..., None]:
    """C++ holds its callbacks where Python's collector cannot see them, so a bound method would live for ever."""
    reference = weakref.WeakMethod(method)

    def action() -> None:
        alive = reference()
        if alive is None:
            raise InputError("a filter of this pipeline is gone; keep each in a variable until the last Update()")
        alive()

    return guarded(action)


def _cast_to_float(image: Any, name: str) -> Any:
    try:
        cast = itk.CastImageFilter[type(image), FLOAT_IMAGE].New()
    except (TypeError, KeyError, AttributeError):
        raise InputError(
            f"{name} must be an itk.Image of numbers in 3 dimensions, not {type(image).__name__}"
        ) from None
    if name == "InputProjectionStack" and itk.template(image)[1][0] is not itk.D:
        raise InputError(COUNTS)
    cast.SetInput(image)
    return cast


def _add_getter(kind: type[Filter], name: str) -> None:
    """Get`name`, unless the class has it. It gives the input of that name, or else the setting."""

    def get(self: Filter) -> Any:
        if name in self._INPUTS:
            return self.GetInput(self._INPUTS.index(name))
        return self._settings.get(self._key(name))

    get.__name__, get.__doc__ = f"Get{name}", f"What Set{name} was given, or else None. GetSettings() has the defaults."
    if not hasattr(kind, get.__name__):
        setattr(kind, get.__name__, get)


def snake_case(name: str) -> str:
    return re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower()


def _same(old: Any, new: Any) -> bool:
    if isinstance(old, np.ndarray) or isinstance(new, np.ndarray):
        return np.array_equal(old, new)
    if isinstance(old, tuple) and isinstance(new, tuple):
        return len(old) == len(new) and all(map(_same, old, new))
    return bool(old == new)
