"""The fields of `Replications`, alone or as part of a model."""

from jkrige._numerics.frames import Coding, Columns, Levels, Time
from jkrige._numerics.pytree import replace
from jkrige.data.replications import Replications, depth_of
from jkrige.storage.archive import Fields, known
from jkrige.storage.codec import Codec, flag, if_present, optional, record, under, unstored

STATISTICS = ("mean", "ratio", "quantile", "custom")


def _as_saved(**attributes: object) -> Replications:
    """Bypass the constructor, which would group and summarize the runs again."""
    return replace(object.__new__(Replications), **attributes)


def _pack_coding(coding: Coding) -> Fields:
    if isinstance(coding, Levels):
        return {"kind": "levels", "labels": coding.labels, "unused": coding.unused}
    return {"kind": coding.kind if coding else "number"}


def _unpack_coding(fields: Fields) -> Coding:
    if known(fields["kind"], ("number", "levels", "date", "duration"), "kind of input") == "levels":
        return Levels(tuple(fields["labels"]), tuple(fields["unused"]))
    return None if fields["kind"] == "number" else Time(fields["kind"])


_CODINGS = Codec(
    lambda codings: {"input_codings": [_pack_coding(each) for each in codings]},
    lambda fields: tuple(map(_unpack_coding, fields["input_codings"])),
)
COLUMNS = if_present(
    "input_codings", record(Columns, keys=optional("input_keys"), codings=_CODINGS)
)

REPLICATIONS = under(
    "data/",
    record(
        _as_saved,
        X="points",
        y="estimates",
        variance="variances",
        counts="counts",
        values=optional("replications"),
        rows="point_of_row",
        kind="statistic",
        level=optional("quantile_level"),
        table=optional("resampled_statistic"),
        names=optional("input_names"),
        columns=COLUMNS,
        output=optional("output_names"),
        crn=flag("common_random_numbers"),
        depth=unstored(lambda fields: depth_of(fields["counts"])),
    ),
)
