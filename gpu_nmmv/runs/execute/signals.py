"""Defer Ctrl-C and SIGTERM, so that a simulation can stop between two sweeps and save its work."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def deferred_signals() -> Iterator[list[int]]:
    """Hold back Ctrl-C or SIGTERM until the `with` block ends, and then raise it again.

    The block is given a list to which the signal is added when it arrives, so that it can end soon. A second signal
    takes effect at once. Python delivers signals only to the main thread, so in any other the list stays empty.
    """
    caught: list[int] = []
    if threading.current_thread() is not threading.main_thread():
        yield caught
        return
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    # An ignored signal stays ignored, and a handler that was not installed from Python could not be restored.
    handlers = {number: handler for number, handler in handlers.items() if handler not in (None, signal.SIG_IGN)}

    def restore_handlers() -> None:
        for number, handler in handlers.items():
            signal.signal(number, handler)

    def defer(number: int, _frame: FrameType | None) -> None:
        caught.append(number)
        restore_handlers()

    for number in handlers:
        signal.signal(number, defer)
    try:
        yield caught
    finally:
        restore_handlers()
    if caught:
        signal.raise_signal(caught[0])
