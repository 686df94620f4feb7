"""A bar on the standard error stream."""

import sys
import time

_WIDTH = 30


class Bar:
    def __init__(self) -> None:
        self._start = time.monotonic()
        self._is_shown = False

    def __call__(self, done: float) -> None:
        filled, seconds = "#" * int(done * _WIDTH), time.monotonic() - self._start
        print(f"\reinsum [{filled:<{_WIDTH}}] {done:4.0%} {seconds:.1f} s", end="", file=sys.stderr, flush=True)
        self._is_shown = True

    def close(self) -> None:
        if self._is_shown:
            print(file=sys.stderr, flush=True)
