import re

import numpy as np
import pytest

from jkrige.tables import runs, writing


def test_runs_without_a_result_are_told_apart_and_reported(table):
    made = runs.read(table("x,cost\n.1,5\n.2,\n.3,NaN\n.4,#DIV/0!\n.5,failed\n.6,\n"), "cost", ())
    assert made.done.tolist() == [True] + [False] * 5
    assert made.pending.tolist() == [False, True, False, False, False, True]
    assert re.search(r"2 of 6 runs not yet made.*lines 3, 7", made.table.notes[1])
    assert re.search(r"3 of 6 runs failed.*lines 4, 5, 6", made.table.notes[2])


def test_words_that_only_look_like_comments_or_totals_keep_their_rows(table):
    made = runs.read(table("cost,x\n5,.1\n#N/A,.2\n#DIV/0!,.3\n-nan(ind),.4\n"), "cost", ())
    assert made.done.tolist() == [True, False, False, False]
    made = runs.read(table("name,x,cost\nbase,.1,5\nmax,.2,6\nTotal,.3,11\nnew,.4,7\n"), "cost", ())
    assert made.y.tolist() == [5, 6, 7]
    assert table("# servers,cost\n1,2\n").find(["# servers"]) == [0]


def test_common_random_numbers_are_paired_by_seed(table):
    content = "x,seed,cost\n.2,71,1\n.1,8,2\n.1,71,3\n.2,8,4\n.1,5,5\n.3,8,\n.3,71,7\n"
    made = runs.read(table(content), "cost", ())
    for noise in ("crn", "auto"):
        rows, crn = runs.paired(made, noise == "crn")
        assert (made.y[rows].tolist(), crn) == ([1, 4, 3, 2, 5, 7], True)
    assert "cannot pair" not in str(made.table.notes)
    made = runs.read(table(content + ".3,5,8\n"), "cost", ())
    runs.paired(made, crn=True)
    assert "cannot pair line 5" in made.table.notes[-1]


@pytest.mark.parametrize(
    ("name", "labels", "noise", "order", "crn", "note"),
    [
        ("seed", "1234", "auto", [0, 1, 2, 3], False, ""),
        ("seed", "7777", "auto", [0, 1, 2, 3], False, ""),
        ("seed", ["", "", 1, 2], "auto", [0, 1, 2, 3], False, ""),
        ("seed", "1134", "auto", [0, 1, 2, 3], False, "Kept lines 2, 3 as independent"),
        ("seed", "1234", "crn", [0, 1, 2, 3], True, "paired by their order"),
        ("rep", "1221", "auto", [0, 1, 2, 3], False, ""),
        ("rep", "1221", "crn", [0, 1, 3, 2], True, ""),
    ],
)
def test_only_shared_seeds_or_the_option_make_random_numbers_common(
    table, name, labels, noise, order, crn, note
):
    lines = "".join(f"{i // 2 / 4},{label},{i}.5\n" for i, label in enumerate(labels))
    made = runs.read(table(f"x,{name},cost\n{lines}"), "cost", ())
    made.table.notes.clear()
    rows, common = runs.paired(made, noise == "crn")
    assert (rows.tolist(), common) == (order, crn)
    assert note in str(made.table.notes) and bool(note) == bool(made.table.notes)


@pytest.mark.parametrize(
    ("header", "output", "inputs"),
    [
        ("site,rep,a,b,y", "y", "a,b"),
        ("Run No.,RandomSeed,job_id,run length,y", "y", "run length"),
        ("runid,randomseed,seed_value,StdOrder,order,y", "y", "order"),
        ("Unnamed: 0,#,refractive index,y", "y", "refractive index"),
        ("a,b,y_day2,y_day3,y_day4", "y_day3", "a,b"),
        ("a,y_cost,y_wait", "y_wait", "a"),
        ("a,b,cost,wait", "cost", "a,b"),
        ("run,y,a,b", "y", "a,b"),
        ("x1,y,x2", "y", "x1,x2"),
        ("x1,x2,x3", "x3", "x1,x2"),
    ],
)
def test_labels_and_other_outputs_do_not_become_inputs(table, header, output, inputs):
    values = np.random.default_rng(0).integers(2, 99, (6, header.count(",") + 1))
    made = runs.read(table(header + "\n" + writing.as_csv(values), [output]), output, ())
    assert ",".join(made.names) == inputs
    assert all(name in made.table.notes[0] for name in set(header.split(",")) - {output})


def test_the_values_of_a_column_count_too(table):
    rows = [
        [i + 1, f"2024-05-0{i + 1}", "abc"[i % 3], 0.5 * i, 7 * i % 11, i * i] for i in range(6)
    ]
    content = writing.as_csv([["nummer", "day", "policy", "case", "a", "y"], *rows])
    made = runs.read(table(content, ["y"]), "y", ())
    assert made.names == ("policy", "case", "a")
    assert "nummer (labels); day (dates)" in made.table.notes[0]
    # A sweep over the only input looks like a row number.
    sweep = writing.as_csv([["servers", "y"], *([i + 1, 1 / (i + 1)] for i in range(6))])
    assert runs.read(table(sweep, ["y"]), "y", ()).names == ("servers",)
    sweep = writing.as_csv([["servers", "load", "y"], *([i, 0.5, 1 / i] for i in range(1, 7))])
    assert runs.read(table(sweep, ["y"]), "y", ()).names == ("servers", "load")


def test_a_file_of_points_shows_that_a_later_column_is_an_input(table):
    points = table("a,z\n1,2\n", ())
    assert runs.read(table("a,cost,z\n5,6,7\n"), "cost", (), points).names == ("a", "z")


def test_public_files_get_their_documented_inputs(reference, table):
    for name, output, k in (("ato_train", "y", 8), ("humanity_train", "y_day4", 13)):
        data = reference(f"{name}.csv")
        made = runs.read(table(writing.as_csv([data.dtype.names, *data]), [output]), output, ())
        assert len(made.names) == k
        assert not {"site", "rep", "y_day2"} & set(made.names)
        np.testing.assert_array_equal(made.y, data[output])
