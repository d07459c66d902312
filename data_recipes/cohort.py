"""The preset thorax on the cohort of rtk_dynamic/phantoms/cohort.py: a row a scan, then the median and the worst.

python data_recipes/cohort.py [NUMBER ...] [--keep FOLDER] [--spacing MM] [--threads N]

Errors are in mm; `Score` in rtk_dynamic/phantoms/scoring.py defines the columns.
"""

import argparse
import time
import zlib
from pathlib import Path

import numpy as np

from rtk_dynamic import phantoms, reconstruct
from rtk_dynamic.core.threads import using_threads
from rtk_dynamic.io.atomic import whole_file
from rtk_dynamic.phantoms.cohort import GROUP, SPACING, member
from rtk_dynamic.phantoms.scoring import EXACT, Score, score
from rtk_dynamic.phantoms.trials import Trial

COLUMNS = ["scan", "uncorrected", "path", "track", "range", "within two deviations", "stated / actual", "verdict"]
COLUMNS += ["offset: true, corrected", "tilt: true, corrected", "seconds", "case"]


def simulated(number: int, folder: Path | None) -> Trial:
    """Only the panel's signal is kept, under a checksum of the phantoms' source, so that none outlives a change."""
    drawn = member(number)
    if folder is None:
        return drawn.trial()
    sources = sorted(Path(phantoms.__file__).parent.rglob("*.py"))
    file = folder / f"{number}-{zlib.crc32(b''.join(source.read_bytes() for source in sources)):08x}.npy"
    if not file.exists():
        folder.mkdir(parents=True, exist_ok=True)
        with whole_file(file, True) as draft, draft.open("wb") as stream:
            np.save(stream, drawn.signal())
    return drawn.trial(np.load(file))


def print_row(*cells: object) -> None:
    def text(cell: object) -> str:
        if isinstance(cell, tuple):
            return ", ".join(f"{value:+.2f}" for value in cell)
        return ("" if np.isnan(cell) else f"{cell:.2f}") if isinstance(cell, float) else str(cell)

    print("|", " | ".join(map(text, cells + ("",) * (len(COLUMNS) - len(cells)))), "|", flush=True)


def summary(scores: list[Score]) -> None:
    """Still patients are apart, since their zeros would flatter the median. Offset and tilt are what is left wrong."""
    for name, moves, right in (("breathing", True, "found"), ("still", False, "none")):
        group = [each for each in scores if (each.uncorrected > EXACT) == moves]
        if not group:
            continue
        errors = np.array([(each.uncorrected, each.path, each.track, each.range) for each in group])
        honesty = [(each.covered, each.stated) for each in group if not np.isnan(each.stated)]
        covered, stated = np.transpose(honesty or [(np.nan, np.nan)])
        left = np.abs(np.diff([(each.offset, each.tilt) for each in group]))[..., 0]
        verdicts = f"{sum(each.verdict == right for each in group)} of {len(group)} {right}"
        medians = *np.median(errors, 0), np.median(covered), np.median(stated)
        print_row(f"{name}, median", *medians, verdicts, *np.median(left, 0))
        furthest = stated[np.maximum(stated, 1 / stated.clip(1e-9)).argmax()]  # from 1, to either side
        print_row(f"{name}, worst", *errors.max(0), covered.min(), furthest, "", *left.max(0))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("numbers", type=int, nargs="*", default=range(2 * GROUP), help="by default 0 to 11")
    parser.add_argument("--keep", type=Path, metavar="FOLDER", help="keep the simulated scans here, and use them again")
    parser.add_argument("--spacing", type=float, default=SPACING)
    parser.add_argument("--threads", type=int)
    options, scores = parser.parse_args(), []
    print_row(*COLUMNS)
    print("|" + "---|" * len(COLUMNS))
    for number in options.numbers:
        start = time.perf_counter()
        with using_threads(options.threads):
            case = simulated(number, options.keep)
        scores.append(score(case, reconstruct(case.scan, spacing=options.spacing, threads=options.threads)))
        print_row(number, *scores[-1], round(time.perf_counter() - start), case.description)
    summary(scores)
