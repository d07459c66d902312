"""Text, numbers and XML as other programs and people save them. Every reader of text decodes it here."""

import codecs
import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from rtk_dynamic.core.errors import InputError

from .limits import MAX_TEXT_BYTES

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),  # begins like UTF-16's mark, so it comes first
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NUMBER = re.compile(r"[+-]?(\d+\.?|\d*[.,]\d+)([eE][+-]?\d+)?", re.ASCII)


def read_text(path: Path) -> str:
    """The text of a file, with \\n for every kind of line end."""
    if path.is_dir():
        raise InputError("is a folder, not a file")
    with path.open("rb") as stream:
        data = stream.read(MAX_TEXT_BYTES + 1) if path.stat().st_size <= MAX_TEXT_BYTES else None
    if data is None or len(data) > MAX_TEXT_BYTES:
        raise InputError(f"is larger than the limit of {MAX_TEXT_BYTES // 2**20} MiB for a text file")
    text = re.sub(r"\r+\n?", "\n", _decode(data)).replace("\ufeff", "").rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError("is not a text file")
    if not text.strip():
        raise InputError("is empty")
    return text


def _decode(data: bytes) -> str:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding, "replace")
    even, odd = data[0:200:2], data[1:200:2]
    even_are_zero, odd_are_zero = even.count(0) > len(even) / 2, odd.count(0) > len(odd) / 2
    if even_are_zero != odd_are_zero:  # UTF-16 without a mark, in which ASCII has a zero in every other byte
        return data.decode("utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be", "replace")
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Only ASCII names and numbers are ever used, so which legacy code page it was does not matter.
        return data.decode("cp1252", "replace")


def number(text: str | None) -> float | None:
    """The finite number that a text spells, with a decimal point or comma; None if it is anything else."""
    spelled = (text or "").strip().replace("\u2212", "-")
    if len(spelled) > 400 or not _NUMBER.fullmatch(spelled):
        return None
    value = float(spelled.replace(",", "."))
    return value if math.isfinite(value) else None


def read_xml(path: Path) -> Element:
    """The root of an XML file, with tags in lower case and without namespaces. Entities are refused."""
    # The declared encoding is often stale after a file was saved again; the bytes have already decided.
    text = re.sub(r"\A\s*<\?xml[^>]*\?>", "", read_text(path))
    try:
        root: Element = ElementTree.fromstring(text)
    except DefusedXmlException:
        raise InputError("declares XML entities, which are never expanded") from None
    except ParseError as error:
        raise InputError(f"is cut short or is not well-formed XML, at line {error.position[0]}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root
