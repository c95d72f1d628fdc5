"""The page itself: what it says, what it withholds, and that users' text stays text."""

import re
from pathlib import Path

import numpy as np
import pytest

import jkrige as jk
from jkrige.cli import main
from jkrige.reporting.numbers import number, percent
from jkrige.space import Categorical

CLINIC = Path(__file__).parents[2] / "examples" / "clinic.csv"
GRID = np.tile(np.linspace(0, 1, 20), 3)


def regression(truth, order=2, noise=0.01):
    y = truth(GRID) + np.random.default_rng(0).normal(0, noise, len(GRID))
    return jk.regression.fit({"a": GRID}, y, order=order)


GOOD = regression(lambda a: 5 + 9 * (a - 0.3) ** 2)
BAD = regression(lambda a: 5 + np.sin(20 * a))


def test_the_page_stands_alone_and_is_the_same_each_time(parsed, tmp_path):
    report = jk.report({"cost": GOOD}, tmp_path / "page.html", minimize="cost")
    page = parsed((tmp_path / "page.html").read_text(encoding="utf-8"))
    assert report.best == {"a": 0.3} and report.trusted == {"cost": True}
    assert "Recommended setting a 0.3 average cost 5.00" in page.text
    assert re.search(r"lowest cost near 0\.[23]", page.text)
    assert len(page.pictures) == 4
    assert all(link.startswith(("#", "data:")) for link in page.links)
    assert not {"script", "link"} & set(page.tags) and "url(" not in report.html
    assert jk.report({"cost": GOOD}, minimize="cost").html == report.html
    assert str(report).startswith("Recommended setting: a = 0.3")
    assert parsed(report._repr_html_()).tags == ["iframe"]


@pytest.mark.parametrize(
    "goal", [{"minimize": "bad"}, {"minimize": "good", "limits": {"bad": (None, 9)}}]
)
def test_a_model_that_fails_its_check_gets_no_advice(goal, parsed):
    report = jk.report({"good": GOOD, "bad": BAD}, **goal)
    text = parsed(report.html).text
    assert report.trusted == {"good": True, "bad": False}
    assert report.best is None and not report.choices and len(report.next_runs) == 5
    assert "do not support a recommendation" in text and "For bad, it is too early to say" in text
    assert not re.search("Recommended|90% range:|chance to keep|(raises|lowers|est) bad near", text)


def test_a_failed_model_of_another_output_is_only_left_out(parsed):
    report = jk.report({"good": GOOD, "bad": BAD}, minimize="good")
    assert report.best == {"a": 0.3}
    assert "average bad ? its model failed the check" in parsed(report.html).text


def test_a_limit_far_out_of_reach_gets_neither_a_setting_nor_runs():
    report = jk.report(GOOD, limits={"y": (None, 2)})
    assert report.best is None and not report.choices and not report.next_runs
    assert str(report).startswith("No setting can be relied on to keep average y at most 2")


def test_an_output_that_never_varied_is_not_passed_in_silence():
    with pytest.warns(jk.JkrigeWarning, match="same result"):
        report = jk.report({"y": GOOD, "lost": regression(np.zeros_like, noise=0)}, minimize="y")
    assert report.warnings[0].startswith("lost: Every run gave the same result")


@pytest.mark.parametrize(
    ("truth", "words"),
    [
        (lambda a, b: 3 * a + b, "Raising it raises y, by about 2.9 "),
        (lambda a, b: -3 * a + b, "Raising it lowers y, by about 2.9 "),
        (lambda a, b: b - 8 * (a - 0.6) ** 2, "the highest y near 0.6"),
        (lambda a, b: 8 * (a - 0.5) * (b - 0.5), "Its effect on y depends on the other inputs."),
    ],
)
def test_an_effect_is_put_into_the_right_words(truth, words, parsed):
    space = jk.Space(a=(0, 1), b=(0, 1))
    X = space.sample(30, key=0).repeat(2, axis=0)
    y = truth(*X.T) + np.random.default_rng(0).normal(0, 0.005, len(X))
    model = jk.regression.fit(space.to_frame(X), y, order=2)
    assert words in parsed(jk.report(model, space=space).html).text


def test_users_text_stays_text(parsed):
    name, level, output = "$a_$ <b>", '<i>&"$^$', "<script>$\\x$ 待\x01"
    space = jk.Space({name: (0, 1), "{{ 7*7 }}": Categorical([level, "plain"])})
    X = space.sample(30, key=0).repeat(2, axis=0)
    y = X[:, 0] + X[:, 1] + np.random.default_rng(0).normal(0, 0.01, len(X))
    model = jk.regression.fit(space.to_frame(X), y)
    extra = {"title": "</title><script>", "notes": "<img src=x>"}
    page = parsed(jk.report({output: model}, space=space, minimize=output, **extra).html)
    assert "script" not in page.tags and page.tags.count("img") == len(page.pictures)
    for text in name, level, output, "{{ 7*7 }}", *extra.values():
        assert text in page.text
    drawn = {text.strip() for picture in page.pictures for text in picture}
    assert {name, level, output[:-1]} <= drawn


def test_warnings_reach_the_page_and_the_caller(parsed):
    with pytest.warns(jk.JkrigeWarning, match="outside the simulated range"):
        report = jk.report({"y": GOOD}, space={"a": (0, 5)}, maximize="y")
    assert any("outside the simulated range" in note for note in report.warnings)
    assert all(note in parsed(report.html).text for note in report.warnings)


@pytest.mark.parametrize(
    ("subject", "options", "error", "message"),
    [
        ("runs.csv", {}, TypeError, "not of a str"),
        ([], {}, ValueError, "at least one output"),
        (GOOD, {"minimize": "cost"}, ValueError, "minimize.*cost"),
        (GOOD, {"maximize": True}, TypeError, "maximize names"),
        (GOOD, {"minimize": "y", "maximize": "y"}, ValueError, "both name"),
        (GOOD, {"limits": [(0, 1)]}, TypeError, "is a dict"),
        (GOOD, {"limits": {"y": (2, 1)}}, ValueError, "low < high"),
        (GOOD, {"confidence": 0.2}, ValueError, "confidence"),
        ([GOOD, jk.regression.fit({"b": GRID}, GRID**2)], {}, ValueError, "must have the inputs"),
    ],
)
def test_bad_arguments_are_named(subject, options, error, message):
    with pytest.raises(error, match=message):
        jk.report(subject, **options)


def test_numbers_have_the_digits_that_their_errors_allow():
    cases = {(4959.26, 37): "4,959", (4959.26, 370): "4,960", (-7.84, 1.7): "−7.8", (0, 2): "0.0"}
    cases |= {(0.004, 2): "0.004", (10, 0): "10", (1 / 3, 0): "0.3333333", (2e-9, 0): "2e−09"}
    assert {case: number(*case) for case in cases} == cases
    assert [percent(p) for p in (0, 0.5, 0.996)] == ["under 1%", "50%", "over 99%"]


@pytest.mark.slow
def test_a_study_brings_its_goal_and_its_failures(parsed):
    study = jk.Study(
        {"a": (0, 1)},
        jk.optimize.EGO(output="gain", maximize=True, constraints={"load": (None, 2)}),
        initial=np.linspace(0, 1, 13)[:, None],
    )
    for run in study.ask(13):
        a = run.x[0]
        study.tell(run, {"load": 1 + a**2 * 4, "gain": np.sin(2 * a)} if a else None)
    report = jk.report(study)
    assert report.best["a"] == 0.5  # A simulated setting, whose load is exactly at the limit.
    text = parsed(report.html).text
    assert "the highest gain, with load at most 2" in text and "1 run failed" in text
    assert all(inputs["a"] not in study.points.X for inputs, _ in report.next_runs)


@pytest.mark.slow
def test_a_saved_models_own_warning_is_repeated(tmp_path):
    X = np.linspace(0, 1, 12)
    with pytest.warns(jk.JkrigeWarning, match="flat, with spikes"):
        jk.save(jk.fit(X, (-1.0) ** np.arange(12), kernel="gaussian", noise="none"), tmp_path / "m")
    with pytest.warns(jk.JkrigeWarning, match="flat, with spikes"):
        report = jk.report(jk.load(tmp_path / "m"), minimize="y")
    assert report.best is None and "flat, with spikes" in report.html


@pytest.mark.slow
def test_the_command_reports_on_the_clinic(parsed, tmp_path, capsys):
    options = [
        "--inputs",
        "doctors,nurses,slot=4:8,rule",
        "--minimize",
        "cost",
        "--limit",
        "wait<=10",
    ]
    command = ["report", str(CLINIC), *options, "--constraint", "nurses>=doctors-1"]
    assert main([*command, "--note", "Pay as in May", "--to", str(tmp_path / "r.html")]) == 0
    assert "Recommended setting: doctors = 4, nurses = 3" in capsys.readouterr().out
    text = parsed((tmp_path / "r.html").read_text(encoding="utf-8")).text
    assert "Pay as in May" in text and re.search(r"constraint nurses ?>= ?doctors", text)


def test_the_command_writes_only_a_page(capsys, tmp_path):
    assert main(["report", str(CLINIC), "--output", "wait", "--to", str(tmp_path / "a.csv")]) == 1
    assert "must end in .html" in capsys.readouterr().err
