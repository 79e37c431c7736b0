"""Ctrl-C, `kill` and a closed terminal all end a command by `KeyboardInterrupt`."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_SIGNAL_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")
_DEBOUNCE_S = 1.0
"""A signal this soon after another is ignored. Signals often come in pairs, and the second must not
cut short the saving of samples. A later one still stops a clean-up that hangs."""
_RETRY_S = 0.01
"""The wait before a lost interrupt is sent again: enough for a finalizer to return."""

_signalled_s = -math.inf
"""When the last signal was turned into an interrupt, on the monotonic clock."""


def was_signalled() -> bool:
    return _signalled_s > -math.inf


@contextmanager
def signals_as_interrupts(*, is_whole_program: bool) -> Iterator[None]:
    """Within the block, make SIGINT, SIGTERM and SIGHUP raise `KeyboardInterrupt`.

    Afterwards the earlier handlers are put back. With `is_whole_program` the system's defaults are
    set instead, so that a signal while Python exits ends it at once, with no traceback.
    """
    global _signalled_s
    numbers = [getattr(signal, name) for name in _SIGNAL_NAMES if hasattr(signal, name)]
    # An ignored signal stays ignored, as `nohup` expects.
    handled = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    handlers = {number: signal.signal(number, _interrupt) for number in handled}
    hook, sys.unraisablehook = sys.unraisablehook, _interrupt_again
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if is_whole_program else handler)
        sys.unraisablehook, _signalled_s = hook, -math.inf


def _interrupt(*_: object) -> None:
    global _signalled_s
    if time.monotonic() - _signalled_s > _DEBOUNCE_S:
        _signalled_s = time.monotonic()
        raise KeyboardInterrupt


def _interrupt_again(unraisable: Any) -> None:
    """As `sys.unraisablehook`, send a signal again if its `KeyboardInterrupt` was lost.

    Python drops an exception that is raised inside a finalizer, and imports run many finalizers.
    """
    global _signalled_s
    if not issubclass(unraisable.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(unraisable)
        return
    _signalled_s -= _DEBOUNCE_S  # So that the repeat is not ignored as the second of a pair.
    threading.Timer(_RETRY_S, signal.raise_signal, [signal.SIGTERM]).start()
