"""The processor time of offline work, wherever a loop first asks for it."""

import time
from contextlib import ContextDecorator


class Stopwatch(ContextDecorator):
    """The processor time spent in some blocks or functions. Nested ones count once."""

    def __init__(self) -> None:
        self.seconds = 0.0
        self._depth = 0
        self._started = 0.0

    def __enter__(self) -> None:
        if not self._depth:
            self._started = time.process_time()
        self._depth += 1

    def __exit__(self, *_: object) -> None:
        self._depth -= 1
        if not self._depth:
            self.seconds += time.process_time() - self._started


offline = Stopwatch()
"""Steps 3 and 4 of the paper's algorithm: work that is kept until a patch or its leaves change."""
