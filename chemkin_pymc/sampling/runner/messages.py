"""Progress and notes, on standard error."""

import sys
import time
from types import TracebackType
from typing import Self

from rich.console import Console
from rich.live import Live
from rich.spinner import Spinner
from rich.text import Text

QUIET_SECONDS = 10.0


class Messages:
    """On a terminal the status is one line that changes. In a log or a notebook it is a line now and then."""

    def __init__(self, enabled: bool) -> None:
        self.enabled, self._last = enabled, ("", 0.0)
        console = Console(stderr=True)
        animated = enabled and console.is_terminal and not console.is_jupyter
        self._live = Live(console=console, transient=True, refresh_per_second=4) if animated else None

    def __enter__(self) -> Self:
        if self._live is not None:
            self._live.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        if self._live is not None:
            self._live.stop()

    def say(self, text: str) -> None:
        if self.enabled:
            print(text, file=sys.stderr, flush=True)

    def status(self, text: str) -> None:
        stage, now = text.partition(":")[0], time.monotonic()
        if self._live is not None:
            self._live.update(Spinner("dots", Text(text)))
        elif stage != self._last[0] or now - self._last[1] > QUIET_SECONDS:
            self._last = stage, now
            self.say(text)
