"""Other scanners' projection files, through RTK's ProjectionsReader."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from rtk_dynamic.core.arrays import frozen
from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.images.image import Image
from rtk_dynamic.io.images.itk_formats import from_itk
from rtk_dynamic.io.limits import check_size
from rtk_dynamic.io.privacy import file_error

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

    def numbers(text: str) -> list[int]:
        return [int(digits) for digits in re.findall(r"\d+", text)]

    by_number = sorted(keys, key=lambda file: (numbers(keys[file]), numbers(file.name)))
    if not options.get("nsort") and sorted(keys, key=keys.__getitem__) != by_number:
        raise InputError("the files' alphabetical order is not that of their numbers; give --nsort or --submatch")
    return by_number


def read_projections(files: list[Path], views: int, options: Mapping[str, Any]) -> tuple[Image, bool, list[str]]:
    """Line integrals as RTK's applications would read them, whether they were made from counts, and warnings."""
    if len(files) not in (1, views):
        raise InputError(f"{len(files)} files match regexp, but the geometry has {views} projections")
    settings = [_setting(name, options[name]) for name in _SETTERS if name in options]
    import itk

    reader = itk.ProjectionsReader[itk.Image[itk.F, 3]].New()
    counts, own_flood = _check_files(files)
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
    converted = (counts or own_flood) and not options.get("nolineint")
    warnings = []
    if converted and not own_flood and "i0" not in options:
        warnings.append("the files hold counts, and RTK's default I0 was used; give --i0")
    return from_itk(reader.GetOutput()), converted, warnings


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


def _check_files(files: list[Path]) -> tuple[bool, bool]:
    """Name the file that RTK would stumble on. Returns whether they hold counts, and whether they bring their I0."""
    import itk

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
        check_size((len(files), *kinds[-1][1:]))
        if kinds[-1] != kinds[0]:
            raise file_error(file, "differs in size or number type from the first projection")
    own_flood = io.GetNameOfClass() in ("EdfImageIO", "XRadImageIO", "OraImageIO")
    return kinds[0][0] in ("unsigned_short", "unsigned_int"), own_flood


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


def _setting(name: str, given: Any) -> tuple[str, Any]:
    setter, kind, rest = _SETTERS[name]
    values = _values(name, given, 1 if rest is None else None).tolist()
    least = {"binning": 1, "newspacing": 1e-9, "neworigin": -np.inf}.get(name, 0)
    whole = all(value % 1 == 0 and value <= 2**16 for value in values)
    if not 0 < len(values) <= 3 or min(values) < least or (kind is int and not whole):
        raise InputError(f"{name} cannot be {', '.join(f'{value:g}' for value in values)}")
    if rest is None:
        return setter, kind(values[0])
    defaults = rest or [values[0]] * 3
    return setter, [kind(value) for value in values + defaults[len(values) :]]
