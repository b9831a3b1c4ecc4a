"""Progress on stderr: tqdm's bar if it is installed, and a plain count if not."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_DELAY_SECONDS = 2.0
_REFRESH_SECONDS = 0.5


@contextmanager
def progress_bar(
    total: int, show: bool | None, unit: str = "trade", waited: float = 0.0
) -> Iterator[Callable[[], object]]:
    """Yield a function to call after each `unit` of work is done.

    If `show` is None, progress is shown only for a long run on a terminal. `waited` is the number of seconds that the
    user has already waited, which count toward a long run.
    """
    if not (sys.stderr is not None and sys.stderr.isatty() if show is None else show):
        yield lambda: None
        return
    delay = max(_DELAY_SECONDS - waited, 0.0) if show is None else 0.0
    try:
        from tqdm import tqdm

        bar = tqdm(total=total, unit=unit, delay=delay)
    except ImportError:
        bar = _Count(total, delay, unit)
    try:
        yield bar.update
    finally:
        bar.close()


class _Count:
    """A plain progress counter on stderr, for use when tqdm is not installed."""

    def __init__(self, total: int, delay: float, unit: str) -> None:
        self._unit = unit
        self._total, self._done, self._shown = total, 0, False
        self._due = time.monotonic() + delay

    def update(self) -> None:
        """Count one more unit of work, and show the count if a refresh is due."""
        self._done += 1
        if time.monotonic() >= self._due:
            self._due, self._shown = time.monotonic() + _REFRESH_SECONDS, True
            self._show("")

    def close(self) -> None:
        """Show the final count and end the line, if any count has been shown."""
        if self._shown:
            self._show("\n")

    def _show(self, end: str) -> None:
        """Print the count over the previous one, followed by `end`."""
        print(f"\r{self._done}/{self._total} {self._unit}s", end=end, file=sys.stderr, flush=True)
