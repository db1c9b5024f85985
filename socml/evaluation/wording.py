"""Lists and ranges as they are written in a sentence."""

import textwrap
from collections.abc import Iterable

MOST_NAMES, TERMINAL_WIDTH = 3, 110


def listed(words: Iterable[str], conjunction: str = "and") -> str:
    *others, last = words
    return f"{', '.join(others)} {conjunction} {last}" if others else last


def some_names(names: Iterable[str]) -> str:
    unique = list(dict.fromkeys(names))
    more = len(unique) - MOST_NAMES
    return listed([*unique[:MOST_NAMES], f"{more} more"] if more > 1 else unique)


def degrees(temperatures_c: Iterable[float]) -> str:
    return listed(f"{t:g}" for t in sorted(set(temperatures_c))) + " °C"


def percent(soc: float) -> int:
    return round(100 * min(max(soc, 0.0), 1.0))


def soc_range(low: float, high: float) -> str:
    return f"{percent(low)} to {percent(high)} %"


def c_rate(rate_c: float) -> str:
    return f"{rate_c:.2g} C" if rate_c < 10 else f"{rate_c:.0f} C"


def paragraph(text: str, bullet: str = "") -> str:
    """Wrapped for a terminal. File names and commands' flags stay whole."""
    printable = "".join(c if c.isprintable() else " " for c in text)
    return textwrap.fill(
        printable,
        TERMINAL_WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_long_words=False,
        break_on_hyphens=False,
    )
