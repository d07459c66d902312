"""Other scanners' projection files, through RTK's ProjectionsReader."""

import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.images.image import Image
from rtk_dynamic.io.images.itk_formats import from_itk
from rtk_dynamic.io.limits import check_size
from rtk_dynamic.io.privacy import file_error
from rtk_dynamic.projectors.rtk.loading import itk_class

# RTK's flag, the reader's setter, and the type. A list gives the values of the axes that the flag leaves out;
# an empty one repeats the first value, and None marks a single number.
_SETTERS: dict[str, tuple[str, type, list | None]] = {
    "newspacing": ("SetSpacing", float, []),
    "neworigin": ("SetOrigin", float, []),
    "lowercrop": ("SetLowerBoundaryCropSize", int, [0, 0, 0]),
    "uppercrop": ("SetUpperBoundaryCropSize", int, [0, 0, 0]),
    "binning": ("SetShrinkFactors", int, [1, 1, 1]),
    "radius": ("SetMedianRadius", int, [0, 0, 0]),
    "multiplier": ("SetConditionalMedianThresholdMultiplier", float, None),
    "spr": ("SetScatterToPrimaryRatio", float, None),
    "nonneg": ("SetNonNegativityConstraintThreshold", float, None),
    "airthres": ("SetAirThreshold", float, None),
    "i0": ("SetI0", float, None),
    "idark": ("SetIDark", float, None),
    "component": ("SetVectorComponent", int, None),
}
OPTIONS = ("regexp", "nsort", "submatch", "nolineint", "newdirection", "wpc", *_SETTERS)
_OWN_FLOOD = ("EdfImageIO", "XRadImageIO", "OraImageIO")
_TYPES = {"unsigned_char": "u1", "char": "i1", "unsigned_short": "u2", "short": "i2", "float": "f4", "double": "f4"}


@dataclass(frozen=True)
class Stored:
    """What projection files hold: a number type for their values, and ITK's class that reads them."""

    kind: np.dtype
    image_io: str

    @property
    def own_flood(self) -> bool:
        """Whether they bring their I0."""
        return self.image_io in _OWN_FLOOD

    @property
    def own_scale(self) -> bool:
        """Whether the stored values are other than plain counts."""
        return self.own_flood or self.image_io == "HisImageIO"

    @property
    def converted(self) -> bool:
        """Whether RTK turns them into line integrals."""
        return self.kind == "u2" or self.own_scale or self.image_io in ("HndImageIO", "XimImageIO")


def projection_files(path: Path, options: Mapping[str, Any]) -> list[Path]:
    """The files that `regexp` finds in a folder, in RTK's order: by the text of `submatch`, or its number."""
    if not path.is_dir():
        return [path]
    if "regexp" not in options:
        raise InputError("is a folder; say with --regexp which files are the projections")
    try:
        pattern = re.compile(options["regexp"])
        matches = [(pattern.search(file.name), file) for file in sorted(path.iterdir()) if file.is_file()]
        keys = {file: match[options.get("submatch", 0)] or "" for match, file in matches if match}
    except (re.error, IndexError) as error:
        raise InputError(f"regexp or submatch is not valid: {error}") from None
    keys = {file: key for file, key in keys.items() if not file.name.startswith(".")}
    if not keys:
        raise InputError("no file's name matches regexp")
    in_order = sorted(by_number(keys), key=lambda file: _numbers(keys[file]))
    if not options.get("nsort") and sorted(keys, key=keys.__getitem__) != in_order:
        raise InputError("the files' alphabetical order is not that of their numbers; give --nsort or --submatch")
    return in_order


def by_number(files: Iterable[Path]) -> list[Path]:
    return sorted(files, key=lambda file: (_numbers(file.name), file.name))


def _numbers(text: str) -> list[int]:
    return [int(digits) for digits in re.findall(r"\d+", text)]


def check_options(options: Mapping[str, Any]) -> None:
    """Before any file is opened."""
    for name in options.keys() & _SETTERS.keys():
        setting(name, options[name])


def placed(image: Image, options: Mapping[str, Any]) -> Image:
    """With the spacing, origin and direction that RTK's flags give."""
    changes = {
        name: np.array(setting(f"new{name}", options[f"new{name}"]))
        for name in ("spacing", "origin")
        if f"new{name}" in options
    }
    if "newdirection" in options:
        changes["direction"] = _values("newdirection", options["newdirection"], 9).reshape(3, 3)
    return replace(image, **changes)


def read_projections(files: list[Path], options: Mapping[str, Any]) -> Image:
    """As RTK's applications would read them."""
    settings = [(_SETTERS[name][0], setting(name, options[name])) for name in _SETTERS if name in options]
    import itk

    reader = itk_class("ProjectionsReader")[itk.Image[itk.F, 3]].New()
    reader.SetFileNames([str(file) for file in files])
    for setter, value in settings:
        getattr(reader, setter)(value)
    if "newdirection" in options:
        reader.SetDirection(itk.matrix_from_array(_values("newdirection", options["newdirection"], 9).reshape(3, 3)))
    if "wpc" in options:
        reader.SetWaterPrecorrectionCoefficients(_values("wpc", options["wpc"], None).tolist())
    reader.SetComputeLineIntegral(not options.get("nolineint"))
    try:
        # RTK's median works in place, so threads that share a frame would race.
        with _one_itk_thread() if "radius" in options else nullcontext():
            reader.UpdateOutputInformation()
            check_size(tuple(itk.size(reader.GetOutput()))[::-1])
            reader.Update()
    except RuntimeError as error:
        _find_unreadable(files)
        unsupported = re.search(r"Can ?not [\w -]+ this input", str(error))  # the rest of ITK's text holds paths
        raise InputError(f"RTK: {unsupported[0] if unsupported else 'these options do not suit these files'}") from None
    return from_itk(reader.GetOutput())


@contextmanager
def _one_itk_thread() -> Iterator[None]:
    """For the filters that are made meanwhile. The reader does not pass its own number on to its parts."""
    import itk

    usual = itk.MultiThreaderBase.GetGlobalDefaultNumberOfThreads()
    itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(1)
    try:
        yield
    finally:
        itk.MultiThreaderBase.SetGlobalDefaultNumberOfThreads(usual)


def check_files(files: list[Path]) -> Stored:
    """Name the file that RTK would stumble on."""
    import itk

    itk_class("ProjectionsReader")  # loading RTK registers the makers' formats
    kinds = []
    for file in files:
        try:
            io = itk.ImageIOFactory.CreateImageIO(str(file), itk.CommonEnums.IOFileMode_ReadMode)
            if io is None:
                raise file_error(file, "is in no format that RTK reads")
            io.SetFileName(str(file))
            io.ReadImageInformation()
        except RuntimeError:
            raise file_error(file, "is cut short or damaged") from None
        kinds.append((io.GetComponentTypeAsString(io.GetComponentType()), io.GetDimensions(1), io.GetDimensions(0)))
        check_size((1, *kinds[-1][1:]))
        if kinds[-1] != kinds[0]:
            raise file_error(file, "differs in size or number type from the first projection")
    return Stored(np.dtype(_TYPES.get(kinds[0][0], "i8")), io.GetNameOfClass())


def _find_unreadable(files: list[Path]) -> None:
    """After a failure, read the files one by one, to name the one whose pixels are missing."""
    import itk

    for file in files:
        reader = itk.ImageFileReader[itk.Image[itk.F, 3]].New(FileName=str(file))
        try:
            reader.Update()
        except RuntimeError:
            raise file_error(file, "is cut short or damaged") from None


def _values(name: str, given: Any, count: int | None) -> Any:
    return frozen(np.ravel(given), name, (count,)).copy()


def setting(name: str, given: Any) -> Any:
    """The checked value of one of RTK's flags: a number, or one for each of three axes."""
    _, kind, rest = _SETTERS[name]
    values = _values(name, given, 1 if rest is None else None).tolist()
    least = {"binning": 1, "newspacing": 1e-9, "neworigin": -np.inf}.get(name, 0)
    whole = all(value % 1 == 0 and value <= 2**16 for value in values)
    if not 0 < len(values) <= 3 or min(values) < least or (kind is int and not whole):
        raise InputError(f"{name} cannot be {', '.join(f'{value:g}' for value in values)}")
    if rest is None:
        return kind(values[0])
    defaults = rest or [values[0]] * 3
    return [kind(value) for value in values + defaults[len(values) :]]
