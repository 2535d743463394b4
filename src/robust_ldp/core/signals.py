"""What a signal to end does to work that must leave nothing half done."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager

_ENDING = [signal.Signals[name] for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def unwinding_on_signals() -> AbstractContextManager[None]:
    """SIGTERM and SIGHUP leave the block as Ctrl-C does, and only then end the process.

    A signal that is ignored, or that has a handler, is left as it is.
    """

    def unwind(number: int) -> None:
        raise SystemExit(128 + number)

    return _catching([one for one in _ENDING if signal.getsignal(one) == signal.SIG_DFL], unwind)


def putting_off_signals(notify: Callable[[], None] = lambda: None) -> AbstractContextManager[None]:
    """Ctrl-C, SIGTERM and SIGHUP take effect after the block. One that is ignored stays so."""
    left_alone = None, signal.SIG_IGN
    numbers = [one for one in (signal.SIGINT, *_ENDING) if signal.getsignal(one) not in left_alone]
    return _catching(numbers, lambda _: notify())


def putting_off_suspension() -> AbstractContextManager[None]:
    """Ctrl-Z takes effect after the block."""
    return _catching([signal.SIGTSTP] if hasattr(signal, "SIGTSTP") else [], lambda _: None)


@contextmanager
def _catching(numbers: list[signal.Signals], on_first: Callable[[int], None]) -> Iterator[None]:
    """The first of these signals is raised again after the block."""
    caught: list[int] = []

    def catch(number: int, frame: object) -> None:
        caught.append(number)
        if len(caught) == 1:
            on_first(number)

    try:
        with ExitStack() as handlers:
            if threading.current_thread() is threading.main_thread():
                for number in numbers:
                    handlers.callback(signal.signal, number, signal.signal(number, catch))
            yield
    finally:
        if caught:
            signal.raise_signal(caught[0])
