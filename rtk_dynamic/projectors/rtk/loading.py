"""ITK's classes by name. ITK loads a library at the first use of one of its classes, and that may fail."""

from typing import Any

from rtk_dynamic.core.errors import InputError

from .installation import itk_wheels, library_problem


def itk_class(name: str) -> Any:
    import itk

    try:
        return getattr(itk, name)
    except (AttributeError, ImportError, OSError) as error:
        cause = library_problem(itk_wheels()) or f"{error}; run rtk-dynamic doctor"
        raise InputError(f"ITK cannot load {name}: {cause}") from None
