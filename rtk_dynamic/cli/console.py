"""What the commands say on standard error: messages, failures and the progress bar."""

import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec

from rtk_dynamic.core.errors import InputError
from rtk_dynamic.io.privacy import file_error

Progress = Callable[[float, str], None]

# Failures that are not faults of the program, and so get no traceback.
EXPECTED = (InputError, OSError, MemoryError)


def one_line(text: str) -> str:
    """Text without line breaks or terminal control codes, which could come from the input."""
    return "".join(letter if letter.isprintable() else " " for letter in text).strip()


def say(text: str) -> None:
    from tqdm import tqdm

    tqdm.write(one_line(text), file=sys.stderr)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"warning: {warning}")


def explain(error: BaseException) -> str:
    """A failure in one line, without patient details."""
    if isinstance(error, OSError) and error.strerror:
        return str(file_error(error.filename, error)) if error.filename else error.strerror
    if isinstance(error, MemoryError):
        return "out of memory; choose a larger --spacing or a smaller --size"
    return missing_cuda(error) or one_line(str(error))


def missing_cuda(error: BaseException) -> str | None:
    """The cause, if ITK could not load RTK for lack of CUDA's libraries. Even its readers and writers load RTK."""
    from rtk_dynamic.projectors.rtk.installation import itk_wheels, library_problem

    return library_problem(itk_wheels()) if isinstance(error, ImportError) and "libcu" in str(error) else None


@contextmanager
def progress_bar(title: str = "") -> Iterator[Progress]:
    """A function of (fraction done, stage) that draws a bar with the time left, on a terminal only."""
    from tqdm import tqdm

    layout = "{percentage:3.0f}% |{bar:24}| {elapsed} gone, {remaining} left  {desc}"
    with tqdm(total=1.0, bar_format=layout, file=sys.stderr, disable=None, leave=False, smoothing=0, miniters=0) as bar:
        started = False

        def show(fraction: float, stage: str) -> None:
            nonlocal started
            fraction = min(max(fraction, 0.0), 1.0)
            if not started:  # what a resumed run finds done must not count towards its speed
                bar.initial, started = fraction, True
            bar.set_description_str(f"{title} {stage}".strip(), refresh=False)
            bar.update(fraction - bar.n)

        yield show


@contextmanager
def progress_lines() -> Iterator[Progress]:
    """A function of (fraction done, stage) that prints lines such as "progress 0.250 motion at 8 mm"."""
    yield lambda fraction, stage: print(f"progress {fraction:.3f} {stage}", flush=True)


def require_extra(module: str, extra: str) -> None:
    if find_spec(module) is None:
        raise InputError(f'this needs {module}: run pip install {module}, or install rtk-dynamic with "[{extra}]"')


def print_rows(rows: Sequence[Sequence[object]]) -> None:
    """A table with aligned columns, on standard output."""
    cells = [[one_line(str(cell)) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for row in cells:
        line = "  ".join(cell.ljust(width) for cell, width in zip(row, widths, strict=True)).rstrip()
        encoding = sys.stdout.encoding or "utf-8"  # a Windows pipe cannot take every letter
        print(line.encode(encoding, "replace").decode(encoding))
