"""Ctrl-C, `kill` and a closed terminal all end a command by `KeyboardInterrupt`."""

import math
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_NAMES = ("SIGINT", "SIGTERM", "SIGHUP")
_GRACE_S = 1.0
"""Signals often come in pairs, and the second must not cut short the saving of samples."""
_RETRY_S = 0.01

_signalled_s = -math.inf


def was_signalled() -> bool:
    return _signalled_s > -math.inf


@contextmanager
def signals_interrupt(*, to_the_end: bool) -> Iterator[None]:
    """With `to_the_end` the program ends after this, and a later signal just ends it sooner."""
    global _signalled_s
    numbers = [getattr(signal, name) for name in _NAMES if hasattr(signal, name)]
    # One that is ignored stays so, as `nohup` expects.
    heeded = [number for number in numbers if signal.getsignal(number) != signal.SIG_IGN]
    handlers = {number: signal.signal(number, _interrupt) for number in heeded}
    hook, sys.unraisablehook = sys.unraisablehook, _interrupt_again
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, signal.SIG_DFL if to_the_end else handler)
        sys.unraisablehook, _signalled_s = hook, -math.inf


def _interrupt(*_: object) -> None:
    global _signalled_s
    if time.monotonic() - _signalled_s > _GRACE_S:
        _signalled_s = time.monotonic()
        raise KeyboardInterrupt


def _interrupt_again(lost: Any) -> None:
    """Python drops an exception that falls into a finalizer, of which imports run many."""
    global _signalled_s
    if not issubclass(lost.exc_type, KeyboardInterrupt):
        sys.__unraisablehook__(lost)
        return
    _signalled_s -= _GRACE_S
    threading.Timer(_RETRY_S, signal.raise_signal, [signal.SIGTERM]).start()
