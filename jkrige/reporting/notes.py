"""Keeping the warnings that are raised on the way, so that the page can show them."""

import contextlib
import warnings
from collections.abc import Iterable, Iterator


@contextlib.contextmanager
def noting(notes: list[str], about: str | None = None) -> Iterator[None]:
    """Add the block's warnings to `notes`, each after the name `about`, and then pass them on."""
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            yield
    finally:
        for each in {str(each.message): each for each in caught}.values():
            if issubclass(each.category, UserWarning):
                notes.append(f"{about}: {each.message}" if about else str(each.message))
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)


def distinct(notes: Iterable[str]) -> list[str]:
    """Each note once; and one that names its output in place of the same without the name."""
    texts = list(dict.fromkeys(notes))
    return [text for text in texts if not any(other.endswith(f": {text}") for other in texts)]
