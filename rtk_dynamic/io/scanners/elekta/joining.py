"""Joining a scan's list of frames to its files, and saying which frames are dropped."""

import os
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import file_error, private_path

from .database import find_tables, read_database
from .frames import NOT_TAKEN, Frame, FrameList, read_frames_xml
from .his import frame_files, read_header
from .names import entry

# A step of the gantry is a jump if it exceeds both. Chosen, not tuned; XVI's steps are about half a degree.
_JUMP_DEGREES, _JUMP_STEPS = 5.0, 5
_FEWEST_ANGLES = 8  # with fewer, there is no usual step


@dataclass
class Acquisition:
    """Every frame that was acquired, by Seq in order; the files; and why some frames cannot be used."""

    listing: FrameList
    frames: dict[int, Frame]
    files: dict[int, Path]
    faults: dict[int, str]
    warnings: list[str]
    shape: tuple[int, int] = (0, 0)

    def usable(self) -> list[int]:
        """The Seq of the frames without fault. It is an error if most of the scan is lost."""
        kept = [seq for seq in self.frames if seq not in self.faults]
        lost = sum(fault not in NOT_TAKEN for fault in self.faults.values())
        if not kept or lost > len(kept):
            causes = "; ".join(self.dropped())
            raise InputError(f"only {len(kept)} of {len(self.frames)} frames can be used: {causes}")
        return kept

    def dropped(self) -> list[str]:
        """One line for each reason."""
        by_reason = defaultdict(list)
        for seq, fault in sorted(self.faults.items()):
            by_reason[fault].append(seq)
        lines = []
        for fault, seqs in by_reason.items():
            count = "1 frame" if len(seqs) == 1 else f"{len(seqs)} frames"
            line = f"dropped {count} ({fault}): Seq {_ranges(seqs)}"
            if len(seqs) == 1 and seqs[0] in self.files:
                line += f", in {private_path(self.files[seqs[0]].name)}"
            lines.append(line)
        return lines


def acquisition(folder: Path, listing: FrameList | None = None) -> Acquisition:
    """The frames of a folder, from the headers alone. `listing` replaces the folder's own list of frames."""
    if listing is None and (xml := entry(folder, "_Frames.xml")):
        listing = read_frames_xml(xml)
    uid, files = frame_files(folder, listing.uid if listing else None)
    if listing is None:
        if not (tables := find_tables(folder)):
            raise InputError("has no _Frames.xml, and there is no IMAGE.DBF with a FRAME.DBF in or above it")
        from_name = Path(os.path.abspath(folder)).name[len("img_") :]
        listing = read_database(*tables, [name for name in (uid, from_name) if name])
    source = private_path(listing.source.name)
    warnings = list(listing.warnings)
    if uid and listing.uid and uid != listing.uid:
        warnings.append(f"the UID in {source} is not that of the .his files; make sure that they belong together")

    frames = {frame.seq: frame for frame in (listing.frames if listing.numbered else _numbered(listing, files))}
    first, last = min(frames), max(frames)
    if outside := [seq for seq in sorted(files) if not first <= seq <= last]:
        # With counts that agree, this is a renumbering, and joining by Seq would pair every file with a wrong angle.
        if len(outside) > len(frames) or len(files) == len(frames):
            numbers = f"Seq {_ranges(list(frames))}, but the .his files are numbered {_ranges(sorted(files))}"
            raise file_error(listing.source, f"lists {numbers}")
        warnings.append(f"ignored the .his files with Seq {_ranges(outside)}, which {source} does not list")
    unlisted = {seq: Frame(seq, fault=f"not listed in {source}") for seq in files if first < seq < last}
    frames = dict(sorted((unlisted | frames).items()))

    found = Acquisition(listing, frames, files, {seq: f.fault for seq, f in frames.items() if f.fault}, warnings)
    _check_angles(found)
    _check_files(found)
    return found


def _numbered(listing: FrameList, files: dict[int, Path]) -> list[Frame]:
    """Rows without a Seq go with the files in order, or else with the Seq that is their place."""
    count = len(listing.frames)
    if len(files) == count:
        return [replace(frame, seq=seq) for frame, seq in zip(listing.frames, sorted(files), strict=True)]
    if min(files) < 1 or max(files) > count:
        raise file_error(listing.source, f"lists {count} frames, but the .his files are {_ranges(sorted(files))}")
    return listing.frames


def _check_angles(found: Acquisition) -> None:
    """A gantry does not jump away and back: such an angle was overwritten, usually with zero."""
    seqs = found.usable()
    if len(seqs) < _FEWEST_ANGLES:
        return
    steps = (np.diff([found.frames[seq].angle for seq in seqs]) + 180) % 360 - 180
    far = max(_JUMP_DEGREES, _JUMP_STEPS * np.median(np.abs(steps)))
    across = (steps[:-1] + steps[1:] + 180) % 360 - 180
    jumps = np.abs(steps) > far
    away_and_back = jumps[:-1] & jumps[1:] & (np.abs(across) < far)
    for place in np.flatnonzero(away_and_back):
        found.faults[seqs[place + 1]] = "angle out of line with its neighbours"


def _check_files(found: Acquisition) -> None:
    shapes = {}
    for seq in found.usable():
        try:
            shapes[seq], _ = read_header(found.files[seq])
        except KeyError:
            found.faults[seq] = "no .his file"
        except OSError:
            found.faults[seq] = "file cannot be read"
        except InputError as cause:
            found.faults[seq] = str(cause)
    found.usable()
    found.shape = Counter(shapes.values()).most_common(1)[0][0]
    found.faults |= {seq: "not the size of the other frames" for seq in shapes if shapes[seq] != found.shape}


def _ranges(numbers: list[int], most: int = 8) -> str:
    """Rising numbers as "1-3, 7"."""
    runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
    words = [str(run[0]) if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs]
    return ", ".join(words[:most]) + (", ..." if len(words) > most else "")
