"""What a reader says when a file does not settle how it is to be read."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

Setting: TypeAlias = str | Sequence[str] | Mapping[str, str]


class Way(NamedTuple):
    """One way to read a file: when it is right, and its arguments, as `jk.read` names them."""

    when: str
    settings: Mapping[str, Setting]


class UnsettledError(ValueError):
    """The answer depends on a choice that only the user can make."""

    def __init__(self, doubt: str, *ways: Way) -> None:
        super().__init__(doubt, *ways)
        self.doubt, self.ways = doubt, ways

    def __str__(self) -> str:
        lines = [self.doubt]
        for when, settings in self.ways:
            lines.append(f"  {when}: {', '.join(f'{n}={v!r}' for n, v in settings.items())}")
        return "\n".join(lines)


class Routine(str):
    """A note on a reading that the file settles. Python does not warn of it."""
