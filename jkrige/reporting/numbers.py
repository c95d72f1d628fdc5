"""Numbers and lists as a reader would say them."""

import math
import re
from collections.abc import Sequence

from jkrige._numerics.frames import Label

MOST_NAMED = 6  # In one sentence. A table has the rest.
MOST_DIGITS = 7


def number(value: float, error: float = 0.0, digits: int = MOST_DIGITS) -> str:
    """Down to the second digit of `error`, but to no more than `digits` digits."""
    if not math.isfinite(value):
        return "–"
    size = math.floor(math.log10(abs(value))) if value else 0
    places = digits - 1 - size
    if error > 0:
        # A value that is small beside its error keeps one digit, so that it does not read as 0.
        wanted = 1 - math.floor(math.log10(error))
        places = min(max(wanted, -size), places) if value else max(min(wanted, places), 0)
    if not -5 < size < 12:
        text = re.sub(r"\.?0*e", "e", f"{value:.{max(places + size, 0)}e}")
    else:
        text = f"{round(value, places):z,.{max(places, 0)}f}"
        if "." in text and not error > 0:
            text = text.rstrip("0").rstrip(".")
    return text.replace("-", "−")


def setting(value: Label) -> str:
    """An input's value in full, so that it can be typed into the simulator."""
    return f"{value:z.10g}" if isinstance(value, float) else str(value)


def percent(share: float) -> str:
    """A share or a chance, which is never said to be all or nothing."""
    if not 0.01 <= share <= 0.99:
        return "under 1%" if share < 0.01 else "over 99%"
    return f"{share:.0%}"


def counted(count: int, noun: str) -> str:
    """Such as "1 run" and "1,200 runs"."""
    return f"{count:,} {noun}{'s' * bool(count != 1)}"


def joined(items: Sequence[str]) -> str:
    """Such as "a, b and c"."""
    if len(items) > MOST_NAMED + 1:
        items = [*items[:MOST_NAMED], f"{len(items) - MOST_NAMED} more"]
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))
