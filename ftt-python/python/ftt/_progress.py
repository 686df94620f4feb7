"""A call's `progress`: a function, or a bar on the standard error stream."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Report = Callable[[float], object]
Progress = bool | Report

_WIDTH = 30


@contextmanager
def reporting(progress: Progress) -> Iterator[Report | None]:
    """What the engine is to report to. It gets a last report if the call succeeds."""
    start, is_shown = time.monotonic(), False

    def draw(done: float) -> None:
        nonlocal is_shown
        is_shown, filled = True, "#" * int(done * _WIDTH)
        print(f"\rftt [{filled:<{_WIDTH}}] {done:4.0%} {time.monotonic() - start:.1f} s", end="", file=sys.stderr, flush=True)

    report = progress if callable(progress) else draw if progress else None
    try:
        yield report
        if report:
            report(1.0)
    finally:
        if is_shown:
            print(file=sys.stderr, flush=True)
