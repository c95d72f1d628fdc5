import math
import os
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jkrige as jk
from jkrige.sequential import printed
from tests.fuzzing import bounded
from tests.programs import Program, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the test program uses POSIX locks")


@pytest.fixture
def program(tmp_path):
    return Program(tmp_path)


@pytest.mark.parametrize(
    "line",
    [
        "1.5 -200",
        "1.5,-2e2",
        "1.5;\t-2.0D+02",
        "(1.5, -200)",
        "[1.5, -200]",
        "[1]    1.5 -200.0",
        "mean wait=-200 cost=1.5",
        "cost: 1.5, mean wait: -200, note: fine",
        "{'mean wait': -200, 'cost': 1.5}",
        '{"cost": 1.5, "mean wait": -200, "more": {"a": [1]}}',
    ],
)
def test_the_usual_ways_to_print_a_result_are_read(line):
    assert printed.result(line, ["cost", "mean wait"]) == {"cost": 1.5, "mean wait": -200}


@pytest.mark.parametrize(
    "line",
    [
        "",
        "done",
        "1,5",
        "y=1,5",
        "1 2",
        "3.2 ms",
        "took 3",
        "z=1",
        "y=1 y=2",
        "12:30",
        '{"y": true}',
    ],
)
def test_a_line_that_may_mean_something_else_is_no_result(line):
    with pytest.raises(ValueError, match="The program"):
        printed.result(line, ["y"])


@bounded(100)
@given(st.lists(st.floats(allow_nan=False), min_size=1), st.text('ab=:,;{}[]"1.e- ', max_size=12))
def test_printed_floats_come_back_exactly_and_other_text_raises_only_value_errors(numbers, text):
    assert printed.result(" ".join(map(str, numbers)), None) == numbers
    try:
        found = printed.result(text.strip(), ["a"])
    except ValueError:
        return
    assert list(found) == ["a"]


def test_a_value_stays_one_argument_whatever_it_holds(program, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels = ["two words", "a; touch made", "$(touch made)", "it's", "{x}", "*"]
    space = jk.Space({"rule": jk.space.Categorical(labels), "x": (0, 1), "no. of": range(3)})
    command = program.command("len(a)", "{rule}", "--x={x}", '{"n": {no. of}}', "{{x}}", "{run}")
    study = jk.run_design(jk.Command(command), space, [[i, 0.1 + 0.2, 2] for i in range(6)])
    rest = ["--x=0.30000000000000004", '{"n": 2}', "{x}"]
    assert program.calls() == [[label, *rest, str(i)] for i, label in enumerate(labels)]
    assert study.y.tolist() == [5] * 6
    assert not list(tmp_path.rglob("made"))


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("", "is empty"),
        ("echo '{x}", "cannot be split"),
        ("echo {x} | cat", r"has \|, but no shell"),
        ("echo {x} {z}", "has {z}, which is none of x, seed, run"),
        ("echo {x:.2f}", "lacks {x}"),
        ("echo {x} {seed}", "needs replications"),
        ("./no-such-program {x}", "no program './no-such-program'"),
    ],
)
def test_a_wrong_command_is_refused_before_any_run(command, message):
    study = jk.Study({"x": (0, 1)}, jk.sequential.IMSE(), budget=3)
    with pytest.raises(ValueError, match=message):
        study.run(jk.Command(command))
    assert not len(study.points.X)


def test_replications_without_a_seed_get_a_warning():
    with pytest.warns(jk.JkrigeWarning, match="no {seed}"):
        jk.run_design(jk.Command("echo {x1}"), [(0, 1)], [0.5], replications=2)


def test_each_way_to_fail_is_recorded_with_its_cause(program):
    ways = "[lambda: 7, lambda: sys.exit('no licence'), lambda: os.kill(os.getpid(), 9), "
    ways += "lambda: 'diverged', lambda: nan, lambda: print('.' * 3_000_000) or 8][int(a[0])]()"
    command = jk.Command(program.command(ways, "{way}"), outputs="y")
    with pytest.warns(jk.JkrigeWarning, match="4 of 6 runs failed"):
        study = jk.run_design(command, {"way": range(6)}, range(6))
    assert study.y.tolist() == [7, 8]
    causes = "exit code 1: 'no licence'", "signal 9", "'diverged', is neither 1 number", "NaN"
    assert all(
        cause in failure.error for cause, failure in zip(causes, study.failures, strict=True)
    )


def test_the_time_limit_ends_the_program_and_its_children(program):
    program.hang_after(0)
    with pytest.raises(TimeoutError, match="time limit of 2 s"):
        jk.Command(program.command("1"), timeout=2)()
    assert len(program.calls(hanging=True)) == 1
    wait_until(program.all_ended)


def test_a_command_can_go_to_another_process():
    assert pickle.loads(pickle.dumps(jk.Command(["echo", "{x}", "2"])))(x=1) == [1, 2]


def test_a_design_is_run_once_with_the_seeds_of_its_journal(program, tmp_path):
    command = jk.Command(program.command("sin(float(a[0])), int(a[1])", "{x}", "{seed}"))
    settings = {"replications": 2, "path": tmp_path / "design.jsonl"}
    with ThreadPoolExecutor(3) as pool:
        study = jk.run_design(command, {"x": (0, 1)}, 4, executor=pool, **settings)
    again = jk.run_design(command, {"x": (0, 1)}, 4, **settings)
    assert len(program.calls()) == 8
    assert sorted(np.minimum(4 * study.points.X[:, 0], 3).astype(int)) == [0, 1, 2, 3]
    assert again.y[:, 0].tolist() == [math.sin(x) for x in study.X[:, 0]]
    assert again.y[:, 1].tolist() == study.to_frame()["seed"].tolist()

    more = jk.Study({"x": (0, 1)}, jk.sequential.IMSE(), initial=4, budget=9, **settings)
    assert (len(more.y), more.finished) == (8, None)


def test_a_design_says_all_that_is_run():
    assert jk.run_design(np.sum, [(0, 1)] * 2, ((0, 1), (1, 1))).y.tolist() == [1, 2]
    with pytest.raises(TypeError, match="takes no budget"):
        jk.run_design(np.sum, [(0, 1)], 3, budget=5)
    with pytest.raises(ValueError, match="has 3 combinations"):
        jk.run_design(np.sum, [range(3)], 4)
