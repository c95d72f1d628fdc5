"""Random damage to a file's bytes or its JSON, for the tests of readers.

Each test tries the same few examples every time. `JKRIGE_FUZZ=30 pytest ...` tries 30 times as
many, and new ones.
"""

import os

from hypothesis import HealthCheck, settings
from hypothesis import strategies as st

_FACTOR = int(os.environ.get("JKRIGE_FUZZ", "0"))

_EDGES = st.sampled_from([-1, 0, 1, 2, 0.5, 10**9, 10**400, 1e308, float("nan"), float("inf"), ""])
JSON = st.recursive(
    st.none() | st.booleans() | _EDGES | st.integers(-3, 20) | st.text(max_size=4),
    lambda part: (
        st.lists(part, max_size=3) | st.dictionaries(st.text(max_size=2), part, max_size=2)
    ),
    max_leaves=4,
)


def bounded(examples):
    return settings(
        max_examples=examples * (_FACTOR or 1),
        derandomize=not _FACTOR,
        deadline=None,
        database=None,
        suppress_health_check=[HealthCheck.too_slow],
    )


@st.composite
def changed_bytes(draw, whole):
    """With a few bytes replaced, put in or taken out."""
    start = draw(st.integers(0, len(whole)))
    new = draw(st.binary(max_size=4))
    removed = draw(st.just(len(new)) | st.integers(0, 200))
    return whole[:start] + new + whole[start + removed :]


@st.composite
def changed_json(draw, value):
    """A list or a dict in which one entry, at any depth, is replaced, removed or repeated."""
    copy = value.copy()
    place = draw(st.sampled_from(list(value) if isinstance(value, dict) else range(len(value))))
    inner = value[place]
    nested = isinstance(inner, list | dict) and len(inner) > 0
    action = draw(st.sampled_from(["enter"] * 6 * nested + ["replace"] * 2 + ["remove", "repeat"]))
    if action == "remove":
        del copy[place]
    elif action == "repeat" and isinstance(copy, list):
        copy.append(inner)
    else:
        copy[place] = draw(changed_json(inner) if action == "enter" else JSON)
    return copy
