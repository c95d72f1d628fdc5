"""Rules for single fields, and the `Check` that applies them and compares their lengths.

A layout is a function that lists the fields of one kind of file:

    def jackknife(check: Check) -> None:
        check.require({"mean": real("* m"), "pseudo_values": real("* n m"), ...})

An axis is a number or a name. A name takes its length from the first field that has it, and all
later fields must agree. A leading `*` stands for the axes of a batch.

`load` applies a layout twice: to the arrays' headers, so that none of the wrong size is ever
unpacked, and then to their values. `save` applies it too, so it writes no file that `load` refuses.
"""

import math
import reprlib
from collections.abc import Callable, Mapping
from typing import Any, TypeAlias

import numpy as np

from jkrige._numerics.status import Status
from jkrige.storage.archive import Fields, Header

Rule: TypeAlias = Callable[["Check", Any], None]
"""Raises a `Mismatch` unless a field is as it should be."""

Rules: TypeAlias = Mapping[str, Rule]
Layout: TypeAlias = Callable[["Check"], None]

_ARRAYS = (np.ndarray, np.generic, Header)


class Mismatch(ValueError):
    """A field is missing, or does not fit its rule or the other fields."""


class Check:
    """One pass over the fields of an object, or over those of a part of it, under a prefix.

    Attributes:
        lengths: Of the named axes that have been met.
        batch: The lengths that `*` stands for; None until a field has shown them.
        shared: Whether an array may have a 1 for any of those, as when all members agree.
        failed: Whether the fields are those of a fit that failed, and so need not be finite.
        seen: The full names of the fields that a rule has accepted.
        rebuilt: The bytes of each large array that loading computes, and the file does not hold.
    """

    def __init__(self, fields: Fields, prefix: str = "") -> None:
        self.fields, self.prefix = fields, prefix
        self.lengths: dict[str, int] = {}
        self.batch: tuple[int, ...] | None = None
        self.shared = self.failed = False
        self.float_type: np.dtype | None = None
        self.seen: set[str] = set()
        self.rebuilt: list[int] = []

    def under(self, prefix: str, *axes: str) -> "Check":
        """For a part with lengths of its own, except for these `axes`."""
        part = Check(self.fields, self.prefix + prefix)
        part.seen, part.rebuilt = self.seen, self.rebuilt
        part.lengths = {axis: self.lengths[axis] for axis in axes}
        return part

    def __contains__(self, name: str) -> bool:
        return self.prefix + name in self.fields

    def get(self, name: str, default: object = None) -> Any:
        """A field; the default if it is absent, or is an array whose values are not yet read."""
        field = self.fields.get(self.prefix + name, default)
        return default if isinstance(field, Header) else field

    def require(self, rules: Rules) -> None:
        """Fields that must be there."""
        for name, rule in rules.items():
            if name not in self:
                raise Mismatch(f"it lacks {self.prefix + name!r}")
            try:
                rule(self, self.fields[self.prefix + name])
            except Mismatch as error:
                raise Mismatch(f"{self.prefix + name!r} {error}") from None
            self.seen.add(self.prefix + name)

    def allow(self, rules: Rules) -> None:
        """Fields that may each be absent."""
        self.require({name: rule for name, rule in rules.items() if name in self})

    def together(self, rules: Rules) -> None:
        """Fields that are all there, or all absent."""
        if any(name in self for name in rules):
            self.require(rules)

    def either(self, first: Rules, second: Rules) -> None:
        """One of two groups of fields, and nothing of the other."""
        present = [[name for name in rules if name in self] for rules in (first, second)]
        if all(present):
            self.insist(False, present[0][0], f"cannot go with {present[1][0]!r}")
        self.require(second if present[1] else first)

    def insist(self, holds: object, name: str, fault: str) -> None:
        """A condition between fields, which no single rule can state."""
        if not holds:
            raise Mismatch(f"{self.prefix + name!r} {fault}")

    def match(self, shape: tuple[int, ...], axes: str) -> None:
        """Compare a shape with its axes, and remember the lengths that are new."""
        names = axes.split()
        batched = names[:1] == ["*"]
        own = names[batched:]
        if batched and self.batch is None:
            self.batch = shape[: max(len(shape) - len(own), 0)]
        batch = (self.batch or ()) if batched else ()
        if len(shape) == len(batch) + len(own):
            for name, length in zip(own, shape[len(batch) :], strict=True):
                self.lengths.setdefault(name, int(name) if name.isdecimal() else length)
            pairs = zip(shape, batch, strict=False)
            in_batch = all(found == full or (self.shared and found == 1) for found, full in pairs)
            if in_batch and shape[len(batch) :] == tuple(self.lengths[name] for name in own):
                return
        wanted = [*batch, *(self.lengths.get(name, name) for name in own)]
        found, needed = (", ".join(map(str, each)) for each in (shape, wanted))
        raise Mismatch(f"has the shape ({found}), not ({needed})")


# Arrays


def _array(check: Check, field: Any, kinds: str, what: str, axes: str) -> bool:
    """Check the type and the shape, and say whether the values have been read."""
    if not isinstance(field, _ARRAYS):
        raise Mismatch(f"is {reprlib.repr(field)}, not an array")
    if field.dtype.kind not in kinds or (kinds == "f" and field.dtype.itemsize not in (4, 8)):
        raise Mismatch(f"holds {field.dtype.name}, not {what}")
    check.match(field.shape, axes)
    return not isinstance(field, Header)


def real(axes: str, *, finite: bool = False, least: float = -math.inf) -> Rule:
    """An array of float32 or float64."""

    def rule(check: Check, field: Any) -> None:
        if _array(check, field, "f", "floats", axes) and not check.failed:
            if finite and not np.isfinite(field).all():
                raise Mismatch("holds NaN or infinity")
            if (field < least).any():
                raise Mismatch(f"holds a number below {least:g}")

    return rule


def code(axes: str, count: int) -> Rule:
    """An array of floats that stand for one of `count` choices: 0, 1, and so on."""

    def rule(check: Check, field: Any) -> None:
        read = _array(check, field, "f", "floats", axes)
        if read and not check.failed and not np.isin(field, range(count)).all():
            raise Mismatch(f"holds other numbers than the whole ones from 0 to {count - 1}")

    return rule


def alike(rules: Rules) -> Rules:
    """The same rules, for arrays that must also be all float32 or all float64."""

    def same_type(check: Check, field: Any) -> None:
        if field.dtype.kind == "f":
            if check.float_type is None:
                check.float_type = field.dtype
            if field.dtype.itemsize != check.float_type.itemsize:
                raise Mismatch(f"holds {field.dtype.name} in a model of {check.float_type.name}")

    return {name: _both(rule, same_type) for name, rule in rules.items()}


def _both(first: Rule, second: Rule) -> Rule:
    def rule(check: Check, field: Any) -> None:
        first(check, field)
        second(check, field)

    return rule


def whole(axes: str, below: int | str | None = None) -> Rule:
    """An array of counts; or of indices, `below` a number or the length of an axis."""

    def rule(check: Check, field: Any) -> None:
        if _array(check, field, "iu", "integers", axes) and field.size:
            _in_range(check, int(field.min()), below)
            _in_range(check, int(field.max()), below)

    return rule


def _in_range(check: Check, value: int, below: int | str | None, least: int = 0) -> None:
    limit = check.lengths[below] if isinstance(below, str) else below
    if value < least or (limit is not None and value >= limit):
        allowed = f"at least {least}" if limit is None else f"from {least} to {limit - 1}"
        raise Mismatch(f"holds {reprlib.repr(value)}, where it must be {allowed}")


def statuses(axes: str) -> Rule:
    """An array of the codes of `Status`."""
    return whole(axes, below=len(Status))


def flags(axes: str) -> Rule:
    """An array of booleans."""

    def rule(check: Check, field: Any) -> None:
        _array(check, field, "b", "booleans", axes)

    return rule


# Values of the manifest


def _single(types: tuple[type, ...], kinds: str, what: str) -> Rule:
    """One value. If it was one of NumPy's when it was saved, it is an array without axes."""

    def rule(check: Check, field: Any) -> None:
        if isinstance(field, _ARRAYS) and not isinstance(field, str):
            _array(check, field, kinds, what, "")
        elif not isinstance(field, types) or (isinstance(field, bool) and bool not in types):
            raise Mismatch(f"holds {reprlib.repr(field)}, not {what}")

    return rule


TEXT = _single((str,), "", "text")
FLAG = _single((bool,), "b", "true or false")
NUMBER = _single((int, float), "fiu", "a number")
LABEL = _single((str, bool, int, float), "bfiu", "a label")
_INTEGER = _single((int,), "iu", "a whole number")


def integer(below: int | str | None = None, least: int = 0) -> Rule:
    """A count; or an index, `below` a number or the length of an axis."""

    def rule(check: Check, field: Any) -> None:
        _INTEGER(check, field)
        if not isinstance(field, Header):
            _in_range(check, int(field), below, least)

    return rule


def listed(item: Rule, axis: str | None = None) -> Rule:
    """A list, which is as long as the `axis` if it has one."""

    def rule(check: Check, field: Any) -> None:
        if not isinstance(field, list | tuple):
            raise Mismatch(f"holds {reprlib.repr(field)}, not a list")
        if axis:
            check.match((len(field),), axis)
        for each in field:
            item(check, each)

    return rule


def one_or_listed(item: Rule) -> Rule:
    """A value, or a list of them."""
    several = listed(item)
    return lambda check, field: (several if isinstance(field, list | tuple) else item)(check, field)


def named(item: Rule, axis: str | None = None) -> Rule:
    """A JSON object with any names, of which there are as many as the `axis` is long."""
    values = listed(item, axis)
    return lambda check, field: values(check, list(_object(field).values()))


def entries(rules: Rules) -> Rule:
    """A JSON object that has these entries."""

    def rule(check: Check, field: Any) -> None:
        for name, item in rules.items():
            if name not in _object(field):
                raise Mismatch(f"lacks the entry {name!r}")
            item(check, field[name])

    return rule


def _object(field: Any) -> Mapping[str, Any]:
    if not isinstance(field, Mapping):
        raise Mismatch(f"holds {reprlib.repr(field)}, not a JSON object")
    return field
