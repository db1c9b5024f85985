"""Progress lines on standard error, as readable in a scheduler's log as in a terminal."""

import sys
import time

QUIET_S = 5.0


def say(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


class Progress:
    """Reports finished steps, at most every few seconds; quick work stays silent."""

    def __init__(self, label: str, total: int) -> None:
        self.label, self.total, self.done = label, total, 0
        self.started = self.reported = time.monotonic()

    def advance(self, steps: int = 1) -> None:
        self.done += steps
        now = time.monotonic()
        if now - self.reported >= QUIET_S:
            self.reported = now
            say(f"{self.label}: {self.done}/{self.total} after {now - self.started:.0f} s")
