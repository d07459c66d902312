"""Naming files in messages without naming the patient."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager

from rtk_dynamic.core.errors import InputError

PathLike = str | os.PathLike[str]

# Archives name folders after a patient's ID, and scans after a DICOM UID, which holds the date and leads to the
# patient.
_PATIENT = re.compile(r"(?<![a-z])(patient[_ -]|patient(?=\d)|(?:pat|mrn|pid)[_ -]?(?=\d))[^/\\]+", re.IGNORECASE)
_UID = re.compile(r"(?<![\d.])(\d{5}\.)?[012](?:\.\d+){4,}")


def private_path(path: PathLike) -> str:
    """A path fit for a message: one line, with patient_<ID> and DICOM UIDs masked."""
    text = _UID.sub(r"\1***", _PATIENT.sub(r"\1***", os.fspath(path)))
    return "".join(letter if letter.isprintable() else "?" for letter in text)


class FileError(InputError):
    """An InputError whose message already names its file."""


def file_error(path: PathLike, cause: object) -> FileError:
    """The error "file: cause". An OSError gives its reason only, as its own text holds the whole path."""
    if isinstance(cause, OSError):
        cause = (cause.strerror or type(cause).__name__).lower()
    return FileError(f"{private_path(path)}: {cause}")


@contextmanager
def naming(path: PathLike) -> Iterator[None]:
    """Put the file's name before any InputError or OSError that does not have one yet."""
    try:
        yield
    except FileError:
        raise
    except (InputError, OSError) as error:
        raise file_error(path, error) from None
