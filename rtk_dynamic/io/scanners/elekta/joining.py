"""Joining a scan's list of frames to its files, and saying which frames are dropped."""

import os
from collections import Counter
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import file_error, private_path
from rtk_dynamic.io.scanners.frame_checks import dropped, ranges, stray_angles, usable
from rtk_dynamic.io.scanners.treatment_beam import brief_bursts

from .database import find_tables, read_database
from .frames import Frame, FrameList, read_frames_xml
from .his import frame_files, read_header
from .names import entry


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
        return usable(self.frames, self.faults, self.files, "Seq")

    def dropped(self) -> list[str]:
        """One line for each reason."""
        return dropped(self.faults, self.files, "Seq")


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
            numbers = f"Seq {ranges(list(frames))}, but the .his files are numbered {ranges(sorted(files))}"
            raise file_error(listing.source, f"lists {numbers}")
        warnings.append(f"ignored the .his files with Seq {ranges(outside)}, which {source} does not list")
    unlisted = {seq: Frame(seq, fault=f"not listed in {source}") for seq in files if first < seq < last}
    frames = dict(sorted((unlisted | frames).items()))

    found = Acquisition(listing, frames, files, {seq: f.fault for seq, f in frames.items() if f.fault}, warnings)
    angles = {seq: frames[seq].angle for seq in found.usable()}
    found.faults |= stray_angles(angles)
    _check_files(found)
    _check_repeats(found)
    found.faults |= brief_bursts({seq: frames[seq].beam_on for seq in found.usable()}, angles)
    return found


def _numbered(listing: FrameList, files: dict[int, Path]) -> list[Frame]:
    """Rows without a Seq go with the files in order, or else with the Seq that is their place."""
    count = len(listing.frames)
    if len(files) == count:
        return [replace(frame, seq=seq) for frame, seq in zip(listing.frames, sorted(files), strict=True)]
    if min(files) < 1 or max(files) > count:
        raise file_error(listing.source, f"lists {count} frames, but the .his files are {ranges(sorted(files))}")
    return listing.frames


def _check_repeats(found: Acquisition) -> None:
    """XVI can list its last frame with the angle and the time of the one before, which are then not its own."""
    frames = [found.frames[seq] for seq in found.usable()]
    if len({frame.seconds for frame in frames}) == 1:
        return
    for before, frame in pairwise(frames):
        if frame.seconds is not None and (frame.seconds, frame.angle) == (before.seconds, before.angle):
            found.faults[frame.seq] = "repeats the angle and the time of the one before"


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
