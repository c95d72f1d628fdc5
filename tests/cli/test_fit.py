import re
import runpy
from pathlib import Path

import numpy as np
import pytest

import jkrige as jk
from jkrige.cli import fitting, predicting
from jkrige.cli.arguments import Input
from jkrige.problems import branin
from jkrige.tables import writing

X = jk.designs.latin_hypercube(branin.space, 20, key=0)
AT = np.array([[0.0, 5.0], [3.0, 2.5], [8.0, 12.0]])
EXAMPLES = Path(__file__).parents[2] / "examples"


def write(name, header, *columns, **dialect):
    rows = [header, *zip(*columns, strict=True)]
    Path(name).write_text(writing.as_csv(rows, **dialect), encoding="utf-8")


@pytest.fixture(autouse=True)
def files(shell):
    write("runs.csv", ["run", "a", "b", "cost"], range(1, 21), *X.T, branin(X))
    write("points.csv", ["B", "name", "A"], AT[:, 1], ["=cmd()", "mid", "far"], AT[:, 0])


def printed(out):
    """The numbers in the rows of the table of predictions."""
    rows = [line for line in out.splitlines() if re.fullmatch(r"[-\d\s.]+(\[.*\]\s*)+", line)]
    return np.array([re.findall(r"-?[\d.]+", row) for row in rows], float)


def column(rows, name):
    return [float(row[name]) for row in rows]


def test_csv_on_standard_output_stands_alone(shell):
    result = shell("fit runs.csv --output cost --bootstrap 0 --at points.csv --to -")
    np.testing.assert_allclose(column(result.rows, "predicted"), jk.fit(X, branin(X)).mean(AT))
    assert "Kriging model of cost" in result.err


def test_the_main_job_prints_what_the_library_computes(shell):
    result = shell("fit runs.csv --output cost --bootstrap 200 --at points.csv --level 0.8")
    model = jk.fit(X, branin(X))
    p, b = model.predict(AT), jk.bootstrap(model, AT, key=0, size=200)
    expected = np.column_stack([AT, p.mean, *p.interval(0.8), *b.interval(0.8)])
    np.testing.assert_allclose(printed(result.out), expected, atol=np.median(p.std) / 10)
    assert result.out.startswith("Kriging model of cost: 20 points, 2 inputs")
    assert re.search(r"a +b +predicted +plug-in 80% +bootstrap 80%", result.out)
    assert "Left out: run (labels)" in result.err
    assert "jkrige:" not in result.out


def test_without_options_it_bootstraps_at_points_of_its_own(shell):
    table = printed(shell("fit runs.csv --output COST").out)
    assert table.shape == (5, 7)
    assert np.all((X.min(0) < table[:, :2]) & (table[:, :2] < X.max(0)))
    assert np.all((table[:, 5] < table[:, 2]) & (table[:, 2] < table[:, 6]))
    assert printed(shell("fit runs.csv --output cost --bootstrap 0").out).shape == (5, 5)


def test_its_own_points_avoid_the_runs_and_keep_integers_whole():
    grid = np.linspace(0, 1, 11)
    design = np.column_stack([grid, np.arange(11) % 3, np.full(11, 0.7)])
    points = fitting.typical_points(design, [Input("a"), Input("b", integer=True), Input("c")])
    assert abs(points[:, :1] - grid).min() > 0.02
    assert set(points[:, 1]) <= {0, 1, 2}
    assert set(points[:, 2]) == {0.7}


def test_a_saved_model_predicts_as_fit_did(shell):
    shell("fit runs.csv --output cost --bootstrap 200 --at points.csv --to out.csv --save m.jkr")
    result = shell("predict m.jkr --at points.csv --bootstrap 200")
    assert result.out == Path("out.csv").read_text()
    assert [row["name"] for row in result.rows] == ["'=cmd()", "mid", "far"]
    np.testing.assert_allclose(column(result.rows, "predicted"), jk.fit(X, branin(X)).mean(AT))
    # Its own results, read as points, are replaced and not repeated.
    assert shell("predict m.jkr --at out.csv --bootstrap 200").out == result.out
    assert "bootstrap_low" not in shell("predict m.jkr --at out.csv").out


def test_predict_keeps_the_dialect_and_points_out_extrapolation(shell):
    jk.save(jk.regression.fit(X, np.column_stack([X[:, 0], X.sum(1) + np.sin(X[:, 0])])), "m.jkr")
    write("far.csv", ["x2", "x1"], [1.5, 99], [2.5, 3], separator=";", decimal=",")
    result = shell("predict m.jkr --at far.csv")
    header, first, _ = (line.split(";") for line in result.out.splitlines())
    assert header[:3] + header[6:7] == ["x2", "x1", "y1_predicted", "y2_predicted"]
    assert float(first[2].replace(",", ".")) == pytest.approx(2.5)
    assert re.search("x2 is outside the simulated range.*line 3", result.err)


def test_runs_without_a_result_are_left_out_and_reported(shell):
    y = [*branin(X)[:18], "", "NaN"]
    write("runs.csv", ["a", "b", "cost"], *X.T, y)
    result = shell("fit runs.csv --output cost --bootstrap 0")
    assert "18 points" in result.out
    assert "1 of 20 runs not yet made" in result.err
    assert "1 of 20 runs failed" in result.err


def test_repeated_rows_are_replications_and_seeds_alone_get_a_hint(shell):
    rows = np.tile(X, (2, 1))
    y = branin(rows) + np.random.default_rng(0).normal(0, 5, 40)
    write("random.csv", ["seed", "a", "b", "cost"], 7 * np.arange(40), *rows.T, y)
    result = shell("fit random.csv --output cost --bootstrap 0 --noise nugget")
    assert "20 points (40 runs), 2 inputs" in result.out
    assert "not for a single run" in result.out
    write("random.csv", ["seed", "a", "b", "cost"], 7 * np.arange(20), *X.T, branin(X))
    assert "found no noise" in shell("fit random.csv --output cost --bootstrap 0").err


@pytest.mark.parametrize("command", ["fit", "fit --noise crn", "suggest"])
def test_common_random_numbers_reach_the_model_in_the_order_of_their_seeds(
    shell, monkeypatch, command
):
    def fit(data, **_):
        assert data.crn
        assert len(np.unique(data.values % 10, axis=0)) == 1
        raise ValueError("paired")

    monkeypatch.setattr(jk, "fit", fit)
    monkeypatch.setattr("jkrige.kriging.fit", fit)
    monkeypatch.setattr("jkrige.sequential.study.unpaired", fit)
    x, seed = np.divmod([0, 7, 5, 1, 9, 3, 11, 2, 8, 4, 10, 6], 3)
    write("random.csv", ["x", "seed", "cost"], x, seed, 10 * x + seed)
    assert "paired" in shell(f"{command} random.csv --output cost", 1).err


def test_validation_indices_and_picture(shell):
    name = r"$\frac$"  # As a formula, it would not parse.
    write("runs.csv", [name, "b", "cost"], *X.T, branin(X))
    write("test.csv", ["cost", "b", name], branin(AT), AT[:, 1], AT[:, 0])
    options = "--bootstrap 0 --validate --test test.csv --sobol --plot p.svg"
    result, model = shell(f"fit runs.csv --output cost {options}"), jk.fit(X, branin(X))
    assert f"R² {jk.cross_validate(model).r_squared:.5g}" in result.out
    error = np.sqrt(np.mean((model.mean(AT) - branin(AT)) ** 2))
    assert f"root mean squared error {error:.4g}" in result.out
    assert re.search(rf"\nb +{jk.sobol(model).first_order[1]:.3f}", result.out)
    picture = Path("p.svg").read_text(encoding="utf-8")
    assert all(label in picture for label in ("frac", "standardized error", "share of the"))


def test_warnings_are_single_lines_in_the_shell_s_words(shell):
    rough = np.random.default_rng(3).standard_normal(20)
    write("runs.csv", ["a", "b", "cost"], *np.vstack([X[:19], X[0] + 1e-11]).T, rough)
    err = shell("fit runs.csv --output cost --bootstrap 0").err
    assert re.search(r"^jkrige: warning: .*--noise nugget", err, re.MULTILINE)


@pytest.mark.parametrize(("centre", "std"), [(1e12, 30.0), (3e-12, 1e-15), (7.0, 1e-5), (0, 0)])
def test_the_digits_shown_resolve_the_interval(centre, std):
    mean = centre + std * np.arange(3)
    ends = {"plug_in_low": mean - std, "plug_in_high": mean + std}
    columns = {"predicted": mean, "plug_in_std": np.full(3, std), **ends}
    last = predicting.as_text({"x": np.arange(3.0)}, columns, 0.9).splitlines()[-1]
    shown = [float(text) for text in re.findall(r"[^\s\[\],]+", last)]
    np.testing.assert_allclose(shown, [2, *(centre + std * np.array([2, 1, 3]))], 0, std / 3)


def test_the_example_holds_its_simulator_s_outputs():
    peak = runpy.run_path(str(EXAMPLES / "epidemic.py"))["peak"]
    runs = np.loadtxt(EXAMPLES / "runs.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose([peak(*run[1:4]) for run in runs], runs[:, 4], atol=0.051)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "output", "k"), [("spotweld_model", "diameter", 4), ("humanity_train", "y_day2", 13)]
)
def test_the_main_job_on_public_data(shell, reference, name, output, k):
    data = reference(f"{name}.csv")
    write("public.csv", data.dtype.names, *(data[each] for each in data.dtype.names))
    result = shell(f"fit public.csv --output {output} --bootstrap 1000")
    assert f"{len(data)} points, {k} inputs" in result.out
    mean, low, high, outer_low, outer_high = printed(result.out)[:, -5:].T
    assert np.all((outer_low < mean) & (mean < outer_high))
    assert np.sum(outer_high - outer_low) > np.sum(high - low)
    assert "warning" not in result.err


@pytest.mark.parametrize("command", ["fit", "suggest"])
def test_the_link_and_the_dtype_reach_the_fit(shell, monkeypatch, command):
    def fit(data, link, dtype, **_):
        raise ValueError(f'got link="{link}" in {dtype}')

    monkeypatch.setattr(jk, "fit", fit)
    monkeypatch.setattr("jkrige.kriging.fit", fit)
    line = f"{command} runs.csv --output cost --link log"
    assert "got --link log in float64" in shell(line, 1).err
    assert "got --link log in float32" in shell(f"{line} --dtype float32", 1).err


def test_points_beyond_the_design_s_reach_get_one_note_each(shell):
    a, b = 10 ** (X[:, 0] / 5), np.arange(20) % 2 / 2
    write("runs.csv", ["a", "b", "cost"], a, b, np.log(a) ** 2 + b)
    write("points.csv", ["a", "b"], [1e-9, 1], [0, 0.25])
    line = "fit runs.csv --output cost --bootstrap 0 --inputs a=0.1:100:log,b"
    err = shell(f"{line} --at points.csv").err
    assert re.search(r"a is outside .* line 2\.\n.*b was simulated only .* line 3\.", err)
    assert "Predicting" not in err
    typical = fitting.typical_points(np.c_[a, b], [Input("a"), Input("b")])
    assert set(typical[:, 1]) == {0, 0.5}
