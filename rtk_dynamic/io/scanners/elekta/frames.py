"""The list of a scan's frames, and `_Frames.xml`, which holds it from XVI 5 on."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path
from xml.etree.ElementTree import Element

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.limits import MAX_FRAMES
from rtk_dynamic.io.privacy import naming
from rtk_dynamic.io.text import number, read_xml

from .names import resembles, restored

_TAGS = ("seq", "deltams", "gantryangle", "ucentre", "vcentre", "exposed", "inactive", "mvon", "haspixelfactor")
_OTHER_SPELLINGS = {"angle": "gantryangle", "ucenter": "ucentre", "vcenter": "vcentre"}
_TRUTH = {"true": True, "false": False, "yes": True, "no": False, "t": True, "f": False, "y": True, "n": False}
_TRUTH |= {"1": True, "-1": True, "0": False}
_LARGEST_ANGLE = 3600  # degrees; beyond ten turns a number is taken for damage. Chosen, not tuned
_LARGEST_OFFSET = 500  # mm; chosen well above the 190 mm of XVI's widest half-fan setting


@dataclass(frozen=True)
class Frame:
    """One row of the list: degrees, mm and seconds. `fault` says why the frame cannot be used, if so."""

    seq: int
    angle: float = 0.0
    u_centre: float = 0.0
    v_centre: float = 0.0
    seconds: float | None = None
    fault: str | None = None
    beam_on: bool = False  # the treatment beam


@dataclass(frozen=True)
class FrameList:
    """Frames in the order of their Seq. Unless `numbered`, the file gave no Seq and they count from 1."""

    source: Path
    frames: list[Frame]
    numbered: bool
    uid: str | None = None
    facts: dict[str, float] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)


def read_frames_xml(path: Path) -> FrameList:
    """Only the frames and the exposure are read; what describes the patient is never looked at."""
    with naming(path):
        root = read_xml(path)
        elements = [e for e in root.iter() if resembles(e.tag, "frame") and not any(len(child) for child in e)]
        image = next((e for e in root if resembles(e.tag, "image")), Element("image"))
        stated = {child.tag: (child.text or "").strip() for child in image}
        exposure = {name: value for name in ("kV", "mA", "ms") if (value := number(stated.get(name.lower())))}
        return frame_list(path, [_fields(element) for element in elements], stated.get("dicomuid"), exposure)


def frame_list(source: Path, rows: Sequence[Mapping[str, str]], uid: str | None, facts: dict[str, float]) -> FrameList:
    """Frames from rows of text under the lower-case names of `_Frames.xml`."""
    if not 0 < len(rows) <= MAX_FRAMES:
        raise InputError(f"lists {len(rows)} frames; from 1 to {MAX_FRAMES} are supported")
    for name in ("GantryAngle", "UCentre", "VCentre"):
        if all(number(row.get(name.lower())) is None for row in rows):
            raise InputError(f"no frame has a readable {name}")
    stated = [number(row.get("seq")) for row in rows]
    frames = [_frame(seq, row) for seq, row in zip(_sequence(stated), rows, strict=True)]
    scaled = sum(_truth(row.get("haspixelfactor", ""), False) is True for row in rows)
    warnings = (
        [f"{scaled} frames have a PixelFactor, which has no public definition and is not applied"] if scaled else []
    )
    numbered = any(seq is not None for seq in stated)
    return FrameList(source, sorted(frames, key=lambda frame: frame.seq), numbered, uid, facts, warnings)


def _fields(element: Element) -> dict[str, str]:
    """The texts of one frame. A tag that comes twice with different texts has none."""
    texts: dict[str, str] = {}
    for child in element:
        text = (child.text or "").strip()
        texts[child.tag] = text if texts.get(child.tag, text) == text else "?"
    return {name: texts[tag] for name, tag in _meanings(tuple(texts)).items()}


@lru_cache(maxsize=64)
def _meanings(tags: tuple[str, ...]) -> dict[str, str]:
    others = {_OTHER_SPELLINGS[tag]: tag for tag in tags if tag in _OTHER_SPELLINGS}
    return others | restored(tags, _TAGS)


def _sequence(stated: list[float | None]) -> list[int]:
    """Each row's Seq. One that is missing follows from its place only if all others simply count up."""
    if any(seq is not None and (seq % 1 or not 0 <= seq < 1e9) for seq in stated):
        raise InputError("a Seq is not a frame's number")
    known = [int(seq) for seq in stated if seq is not None]
    if len(known) < len(stated):
        starts = {int(seq) - place for place, seq in enumerate(stated) if seq is not None} or {1}
        if len(starts) > 1:
            raise InputError(f"entry {stated.index(None) + 1} of the frames has no Seq")
        return list(range(min(starts), min(starts) + len(stated)))
    seq, count = Counter(known).most_common(1)[0]
    if count > 1:
        raise InputError(f"Seq {seq} is listed {count} times")
    return known


def _frame(seq: int, row: Mapping[str, str]) -> Frame:
    exposed, inactive = _truth(row.get("exposed", ""), True), _truth(row.get("inactive", ""), False)
    if exposed is None or inactive is None:
        raise InputError(f"at Seq {seq}, {'Exposed' if exposed is None else 'Inactive'} is neither True nor False")
    angle, u, v, ms = (number(row.get(name)) for name in ("gantryangle", "ucentre", "vcentre", "deltams"))
    if inactive or not exposed:
        return Frame(seq, fault="inactive" if inactive else "not exposed")
    if angle is None or abs(angle) > _LARGEST_ANGLE:
        return Frame(seq, fault="no readable angle")
    if u is None or v is None or max(abs(u), abs(v)) > _LARGEST_OFFSET:
        return Frame(seq, fault="no readable panel position")
    return Frame(
        seq, angle, u, v, None if ms is None else ms / 1000, beam_on=_truth(row.get("mvon", ""), False) is True
    )


def _truth(text: str, default: bool) -> bool | None:
    """None if the text is no truth value."""
    word = text.strip().lower()
    damaged = next((_TRUTH[name] for name in ("true", "false") if resembles(word, name)), None)
    return _TRUTH.get(word, damaged) if word else default
