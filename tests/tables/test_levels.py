import pytest

from jkrige.tables import levels, runs, writing

X = [0.1, 0.1, 0.3, 0.3, 0.6, 0.6, 0.9, 0.9]
COST = [1.5, 2.5, 4.5, 3.5, 5.5, 6.5, 8.5, 7.5]


@pytest.fixture
def read(table):
    def read(inputs=(), **columns):
        content = writing.as_csv([list(columns), *zip(*columns.values(), strict=True)])
        return runs.read(table(content), "cost", inputs)

    return read


@pytest.mark.parametrize(
    ("name", "cells", "labels"),
    [
        ("rule", ["spt", "fifo"], ("fifo", "spt")),
        ("control", ["none", "low"], ("low", "none")),
        ("site", ["south", "north"], ("north", "south")),
        ("express", ["TRUE", "false"], (False, True)),
        ("express", ["WAHR", "FALSCH"], (False, True)),
    ],
)
def test_text_that_varies_is_an_input_before_the_output_or_crossed_after_it(
    read, name, cells, labels
):
    for made in (
        read(x=X, **{name: cells * 4}, cost=COST),
        read(x=X, cost=COST, **{name: cells * 4}),
    ):
        assert (made.names, made.levels[1].labels) == (("x", name), labels)
        assert made.X[:, 1].tolist() == [1, 0] * 4
        assert len(made.table.notes) == 1


@pytest.mark.parametrize(
    ("name", "cells", "reason", "pooled"),
    [
        ("comment", ["ok", "odd"] * 4, "notes", True),
        ("flag", ["", "", "check", ""] * 2, "notes", True),
        ("name", list("abcdefgh"), "labels", True),
        ("name", list("aabbccdd"), "labels", False),
        ("run_id", list("abcdefgh"), "labels", False),
        ("rep", ["first", "second"] * 4, "labels", False),
        ("scenario", [1, 2] * 4, "labels", True),
        ("started", ["2024-05-01", "2024-05-02"] * 4, "dates", True),
        ("model", ["m"] * 8, "constant text", False),
    ],
)
def test_notes_and_identifiers_are_left_out_but_never_pool_runs_in_silence(
    read, name, cells, reason, pooled
):
    made = read(x=X, **{name: cells}, cost=COST)
    assert made.names == ("x",)
    assert f"{name} ({reason})" in made.table.notes[0]
    assert (f"though they differ in {name} (as in lines" in made.table.notes[-1]) == pooled


def test_a_column_that_the_user_leaves_out_gets_that_note_too(read):
    made = read(["x"], x=X, rule=["a", "b"] * 4, cost=COST)
    assert "differ in rule (as in lines 2, 3)" in made.table.notes[0]


def test_what_the_simulator_reports_is_no_input(read):
    assert read(x=X, end=["ok"] * 7 + ["crash"], cost=[*COST[:7], "NaN"]).names == ("x",)
    assert read(x=X, cost=COST, stable=["True"] * 5 + ["False"] * 3).names == ("x",)


def test_faults_in_a_column_are_errors(read):
    with pytest.raises(ValueError, match="line 9, column 'x' has 'high', which is not a finite"):
        read(x=[*X[:7], "high"], cost=COST)
    with pytest.raises(ValueError, match="line 9, column 'rule' is empty"):
        read(x=X, rule=["a", "b"] * 3 + ["a", ""], cost=COST)
    with pytest.raises(ValueError, match="another text in every row"):
        read(["name"], name=list("abcdefghijklmnop"), cost=COST * 2)


@pytest.mark.parametrize(
    ("odd", "note"), [("A", "two levels"), ("a.", "two levels"), ("NA", "unknown")]
)
def test_a_doubtful_level_gets_a_note(read, odd, note):
    assert note in read(x=X, rule=["a", "b"] * 3 + ["a", odd], cost=COST).table.notes[-1]


def test_rows_without_any_number_are_runs_or_points(read, table):
    made = read(rule=list("abababab"), site=list("nnssnnss"), cost=["", *COST[:6], ""])
    assert (made.names, made.pending.sum(), len(made.y)) == (("rule", "site"), 2, 8)
    points = table("site;rule\nS;b\nn;a\n", made.names)
    assert levels.points(points, points.find(made.names), made.levels).tolist() == [[1, 1], [0, 0]]
    assert read(rule=list("aabbccdd"), cost=COST).names == ("rule",)
