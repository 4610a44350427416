"""Runs a peer in a process of its own: fatrop can loop for ever, and acados can exit."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterable
from typing import TypeVar

T = TypeVar("T")


def collect(produce: Callable[[], Iterable[T]], patience: float = 10.0) -> list[T] | None:
    """Everything that `produce` yields in a forked child, or None if it dies or an item takes over `patience` s."""
    context = multiprocessing.get_context("fork")
    reader, writer = context.Pipe(duplex=False)

    def work() -> None:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # the solvers print their failures
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.setitimer(signal.ITIMER_REAL, patience)
        items = []
        for item in produce():
            items.append(item)
            signal.setitimer(signal.ITIMER_REAL, patience)
        signal.setitimer(signal.ITIMER_REAL, 0)
        writer.send(items)

    child = context.Process(target=work, daemon=True)
    child.start()
    writer.close()
    try:
        items: list[T] = reader.recv()
        return items
    except EOFError:
        return None
    finally:
        child.kill()
        child.join()
        reader.close()
