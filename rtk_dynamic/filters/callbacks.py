"""Python functions that ITK's C++ calls, and the way of their exceptions back through it.

ITK prints whatever such a function raises, and throws an exception of its own that Python sees as a bare RuntimeError.
That throw is needed, or the pipeline would count as up to date. So the real exception waits here until it has passed.
"""

import _thread
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from rtk_dynamic.core.errors import InputError

_waiting: ContextVar[list[BaseException] | None] = ContextVar("waiting", default=None)


class Aborted(RuntimeError):
    """The user has set AbortGenerateData. ITK's own filters raise a RuntimeError then, too."""


@contextmanager
def real_exceptions() -> Iterator[None]:
    """Around a call into ITK: raise what a guarded function raised within it."""
    errors: list[BaseException] = []
    token = _waiting.set(errors)
    try:
        yield
    except RuntimeError:
        if not errors:
            raise
        raise errors.pop() from None
    finally:
        _waiting.reset(token)


def guarded(action: Callable[[], object]) -> Callable[..., None]:
    """`action` in a form that ITK may call."""

    def call(*_: object) -> None:
        try:
            action()
            return
        except BaseException as error:
            waiting = _waiting.get()
            if waiting is not None:
                waiting.append(error)
            else:  # a filter of ITK's was updated, and nothing of ours stands between it and the user
                traceback.print_exception(error, limit=0 if isinstance(error, InputError | Aborted) else None)
            _print_nothing_once(interrupt=waiting is None and isinstance(error, KeyboardInterrupt))
        raise RuntimeError

    return call


class _InterruptWhenDropped:
    # No Python code runs here, so the KeyboardInterrupt comes only once ITK has returned.
    __del__ = staticmethod(_thread.interrupt_main)


def _print_nothing_once(interrupt: bool) -> None:
    usual = sys.excepthook

    def hook(*_: object) -> object:
        sys.excepthook = usual
        return _InterruptWhenDropped() if interrupt else None

    sys.excepthook = hook
