"""Several outputs, objectives, limits and constraints, and the commands that a doubt prints."""

import re
from pathlib import Path

import numpy as np
import openpyxl
import pytest

import jkrige as jk
from jkrige.cli import arguments, loading, studying
from jkrige.space.formulas import Formula
from jkrige.tables import writing

A, B = jk.designs.latin_hypercube([(0, 1)] * 2, 20, key=0).T
COST, WAIT = A + B + np.sin(3 * A) / 9, 3 * np.exp(-A - B**2)


def write(name, **columns):
    Path(name).write_text(writing.as_csv([list(columns), *zip(*columns.values(), strict=True)]))


def values(rows, *names):
    return np.array([[row[name] for name in names] for row in rows], float).T


@pytest.fixture(autouse=True)
def files(shell):
    write("runs.csv", a=A, b=B, cost=COST, wait=WAIT)
    write("points.csv", a=[0.1, 0.9], b=[0.2, 0.8])


def loaded(line):
    options = arguments.parser().parse_args(line.split())
    return loading.load(options), options


def test_fit_models_each_output_and_names_the_best_run(shell):
    options = "--at points.csv --bootstrap 0 --to out.csv --save m.jkr --constraint a+b<=1.5"
    result = shell(f"fit runs.csv --minimize cost --limit wait<=1.5 {options}")
    best = np.where((WAIT <= 1.5) & (A + B <= 1.5), COST, np.inf).argmin()
    assert f"best so far: cost = {COST[best]:.8g} at a = {A[best]:.8g}" in result.out
    assert re.search(r"wait <= 1.5\n.* no\n.* yes\n", result.out)
    assert "a constraint is broken in line 3" in result.err
    assert "cost_predicted" in Path("out.csv").read_text()
    (wait,) = values(shell("predict m.jkr --at points.csv").rows, "wait_predicted")
    np.testing.assert_allclose(wait, 3 * np.exp([-0.14, -1.54]), rtol=0.02)


def test_models_of_different_runs_get_a_file_each(shell):
    write("runs.csv", a=A, b=B, cost=COST, wait=["NaN", *WAIT[1:]])
    shell("fit runs.csv --output cost --output wait --bootstrap 0 --save m.jkr")
    rows = shell("predict m-1.jkr m-2.jkr --at points.csv").rows
    expected = [[0.333, 1.747], 3 * np.exp([-0.14, -1.54])]
    np.testing.assert_allclose(values(rows, "cost_predicted", "wait_predicted"), expected, 0.02)


def test_a_design_keeps_its_constraints_and_has_a_column_for_each_output(shell):
    line = "design --inputs a=0:1,b=0:1 --minimize cost --limit wait<=5 --constraint a+b<=1"
    rows = shell(f"{line} --constraint a>=b/2").rows
    a, b = values(rows, "a", "b")
    assert list(rows[0]) == ["run", "a", "b", "cost", "wait"]
    assert len(rows) == 20 and np.all((a + b <= 1) & (a >= b / 2))


@pytest.mark.slow
def test_suggest_finds_the_optimum_on_a_limit_and_a_constraint(shell):
    """The least a + b with a + b² ≥ log 2 and a ≤ 0.5 lies at a = 0."""
    a, b = A, B
    for _ in range(4):
        write("runs.csv", a=a, b=b, cost=a + b, wait=3 * np.exp(-a - b**2))
        goal = "--minimize cost --limit wait<=1.5 --constraint a<=0.5"
        new = values(shell(f"suggest runs.csv --inputs a=0:1,b=0:1 {goal}").rows, "a", "b")
        assert new[0] <= 0.5
        a, b = np.append(a, new[0]), np.append(b, new[1])
    kept = (a + b**2 >= np.log(2) - 0.01) & (a <= 0.5)
    assert (a + b)[kept].min() == pytest.approx(np.log(2) ** 0.5, abs=0.02)


@pytest.mark.slow
def test_two_objectives_give_the_front_and_one_picture(shell):
    result = shell("suggest runs.csv --minimize cost --minimize wait --append")
    beaten = (COST[:, None] > COST) & (WAIT[:, None] > WAIT)
    assert f"Front({np.sum(~beaten.any(axis=1))} points: low cost, low wait)" in result.err
    assert Path("runs.csv").read_text().endswith(",,\n")
    shell("fit runs.csv --output cost --output wait --bootstrap 0 --plot p.svg")
    assert all(name in Path("p.svg").read_text(encoding="utf-8") for name in ("cost", "wait"))


def test_a_study_of_averages_has_their_means_and_variances(shell):
    counts = 1 + np.arange(20) % 4
    write("runs.csv", a=A, b=B, mean=COST, sd=WAIT, n=counts)
    data = studying.study_of(*loaded("suggest runs.csv --output mean")).data()
    expected = [COST, WAIT**2 * (counts > 1), counts]
    np.testing.assert_allclose([data.y, data.variance, data.counts], expected, atol=1e-12)


@pytest.mark.slow
def test_suggest_answers_averages_with_a_row_for_each_point(shell):
    write("runs.csv", a=A, b=B, mean=COST, sd=WAIT / 9, n=[5] * 20)
    rows = shell("suggest runs.csv --output mean --points 2").rows
    assert [(row["mean"], row["sd"], row["n"]) for row in rows] == [("", "", "5")] * 2


def test_a_journal_brings_its_outputs_ranges_and_constraints(shell):
    space = jk.Space(a=(0, 2), b=(0, 3))
    space = space.where(Formula("a + b <= 2", space))
    for name, each in ("s.jsonl", space), ("coded.jsonl", space.where(lambda x: -1)):
        jk.Study(
            each, jk.sequential.IMSE(), path=name, initial=(np.c_[A, B], {"cost": COST})
        ).close()
    found, _ = loaded("fit s.jsonl")
    assert (found.goal.outputs, repr(found.space())) == (("cost",), repr(space))
    assert "write the new runs to another" in shell("suggest s.jsonl --append", 1).err
    assert "Write it out with --constraint" in shell("suggest coded.jsonl", 1).err


@pytest.mark.parametrize(
    ("line", "names", "titles"),
    [
        ("runs.csv --output wait", ("a", "b"), ("wait",)),
        ("long.csv --minimize value --inputs a=0:1", ("a",), ("cost", "wait")),
        ("two.xlsx --output cost", ("a", "b"), ("cost",)),
    ],
)
def test_the_first_command_that_a_doubt_prints_works(shell, line, names, titles):
    write("runs.csv", a=A, b=B, cost=COST, wait=WAIT)
    write("long.csv", a=[*A, *A], measure=["cost"] * 20 + ["wait"] * 20, value=[*COST, *WAIT])
    book = openpyxl.Workbook()
    for sheet in map(book.create_sheet, ("old", "new")):
        for row in [("a", "b", "cost"), *zip(A, B, COST, strict=True)]:
            sheet.append(row)
    book.save("two.xlsx")
    command = re.findall(r"^    jkrige (.*)", shell(f"fit {line}", 1).err, re.MULTILINE)[0]
    found, _ = loaded(command)
    assert (found.runs[0].names, found.goal.outputs) == (names, titles)


@pytest.mark.parametrize(
    ("options", "code", "message"),
    [
        ("--minimize cost --maximize COST", 2, "both name"),
        ("--output cost --output wait --goal minimize", 2, "does not say which"),
        ("--minimize cost --limit wait=5", 2, "an output and a number"),
        ("--minimize cost --limit 5<wait<2", 2, "no room"),
        ("--minimize cost --limit a<=1 --inputs a,b", 1, "the same column"),
        ("--output cost --constraint a+c<=1", 1, "has 'c', but the inputs are a, b"),
        ("--output cost --constraint a+b=1", 1, "must be an inequality"),
        ("--output cost --constraint a.real<=1", 1, "may only have inputs"),
        ("--output cost --constraint a+b<=1 --sobol", 1, "independent inputs"),
        ("--output cost --sheet 1", 1, "no workbook"),
        ("--output cost --to p.xlsx", 1, "written as CSV"),
    ],
)
def test_a_mistaken_goal_is_refused_before_any_fit(shell, options, code, message):
    error = shell(f"fit runs.csv {options}", code).err
    assert message in error and "fitting" not in error


def test_a_formula_means_what_it_says():
    space = jk.Space({"arrival rate": (0, 9), "s": (0, 9), "S": (0, 9)})
    formula = Formula("1 <= Arrival_Rate^2 / k < max(s, 2*S)", space, {"k": 2})
    assert formula(np.array([4, 1, 5])) == [-7, -2]
    assert Formula("s + S <= 0.3", space)(np.array([0, 0.1, 0.2])) == [0]
    assert Formula("log(s) <= 1", space)(np.zeros(3))[0] > 0
