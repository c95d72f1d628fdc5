import contextlib
import csv
import json
import os
import shlex
import signal
import subprocess
import sys
from pathlib import Path

import pytest

import jkrige as jk
from tests.programs import Program, wait_until

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the test program uses POSIX locks")

BOWL = "(float(a[0]) - 0.3) ** 2"
NOISY = "float(a[0]) + int(a[1]) % 10"


@pytest.fixture
def program(tmp_path):
    return Program(tmp_path)


@pytest.fixture
def command(program):
    return lambda *words: "--command " + shlex.quote(program.command(*words))


def table(path="runs.csv"):
    with open(path, newline="", encoding="utf-8-sig") as file:
        return list(csv.DictReader(file))


def results(path):
    """The input, the seed if any, and the output of each run that has one."""
    if path.endswith(".csv"):
        rows = [row for row in table(path) if row["y"]]
        return sorted((float(r["x"]), int(r.get("seed", 0)), float(r["y"])) for r in rows)
    told = [each for each in map(json.loads, Path(path).read_text().splitlines()) if "y" in each]
    return sorted((each["x"][0], each.get("seed", 0), each["y"]["y"]) for each in told)


@contextlib.contextmanager
def started(line):
    # Tests that run in the background would hand down that they ignore Ctrl-C.
    main = "import runpy, signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    main += "runpy.run_module('jkrige', run_name='__main__')"
    arguments = [sys.executable, "-c", main, *shlex.split(line)]
    with subprocess.Popen(arguments, stderr=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize(
    ("path", "workers"), [("runs.csv", 2), pytest.param("runs.jsonl", 1, marks=pytest.mark.slow)]
)
def test_a_killed_design_resumes_with_no_run_lost_or_repeated(
    shell, program, command, path, workers
):
    line = f"--inputs x=0:1 --points 5 --replications 2 {command(NOISY, '{x}', '{seed}')}"
    program.hang_after(5)
    with started(f"run {path} {line} --workers {workers}") as process:
        wait_until(lambda: len(program.calls(hanging=True)) == workers and len(results(path)) == 5)
        assert "in use by another" in shell(f"run {path} {line}", code=1).err
        assert not program.all_ended()
        process.send_signal(signal.SIGKILL)
    wait_until(program.all_ended)
    program.stop_hanging()
    assert "going on from the 5 results" in shell(f"run {path} {line}").err

    made = program.calls()
    assert all(cut_short in made for cut_short in program.calls(hanging=True))
    assert results(path) == sorted((float(x), int(s), float(x) + int(s) % 10) for x, s in made)
    assert len({seed for _, seed in made}) == len(made) == 10
    assert jk.read(path, "y").counts.tolist() == [2] * 5
    shell(f"run whole-{path} {line}")
    assert results(f"whole-{path}") == results(path)


@pytest.mark.slow
@pytest.mark.parametrize("path", ["runs.csv", "runs.jsonl"])
def test_a_killed_optimization_resumes_and_its_record_can_be_fitted(shell, program, command, path):
    line = (
        f"run {path} --inputs x=0:1 --output y --goal minimize --budget 10 {command(BOWL, '{x}')}"
    )
    program.hang_after(7)  # The first design has 5 points.
    with started(line) as process:
        wait_until(lambda: program.calls(hanging=True))
        process.send_signal(signal.SIGKILL)
    wait_until(program.all_ended)
    assert len(results(path)) == 7
    program.stop_hanging()
    assert "best so far: y = " in shell(line).out

    made = [float(x) for (x,) in program.calls()]
    assert program.calls()[7:8] == program.calls(hanging=True)
    assert results(path) == sorted((x, 0, (x - 0.3) ** 2) for x in made)
    assert len(set(made)) == len(made) == 10
    assert min(abs(x - 0.3) for x in made) < 0.01
    assert sorted(jk.read(path, "y").X[:, 0]) == sorted(made)
    shell(f"fit {path} --output y --bootstrap 0")


@pytest.mark.slow
def test_ctrl_c_twice_ends_the_programs_and_leaves_their_runs_pending(shell, program, command):
    program.hang_after(2)
    with started(f"run runs.csv --inputs x=0:1 --workers 2 {command(BOWL, '{x}')}") as process:
        wait_until(lambda: len(program.calls(hanging=True)) == 2 and len(results("runs.csv")) == 2)
        process.send_signal(signal.SIGINT)
        while "Ctrl-C again" not in (line := process.stderr.readline()):
            assert line
        process.send_signal(signal.SIGINT)
        assert "8 still to run" in process.stderr.read()
        assert process.wait() == 130
    wait_until(program.all_ended)
    assert [row["y"] for row in table()].count("") == 8


def test_a_table_from_design_is_filled_in_with_its_own_seeds_and_spelling(shell, program, command):
    shell('design --inputs "n=1:9:int,on=true|false" --points 3 --replications 2 --to runs.csv')
    before = table()
    said = shell(f"run runs.csv {command('a[0]', '{n}', '{on}', '{seed}', '{run}')}").err
    assert program.calls() == [[row[n] for n in ("n", "on", "seed", "run")] for row in before]
    assert table() == [row | {"y": row["n"]} for row in before]
    assert "[6/6] n = " in said
    assert sorted(os.listdir()) == ["runs.csv", "the program"]


def test_the_rest_of_a_users_table_stays_as_it_is(shell, program, command):
    lines = [
        "# größe in m",
        "Größe;pump;note;cost;wait",
        '0,50;3;"a;  b";7,0;1',
        "1,5;3;=A1;;",
        "2,25;3;;9;",
        "4;3;;failed;failed",
    ]
    Path("runs.csv").write_bytes("\r\n".join(lines).encode("cp1252"))
    echo = command("' '.join(a)", "{größe}", "{pump}")
    shell(f"run runs.csv --output cost --output wait {echo}")
    assert program.calls() == [["1.5", "3"], ["2.25", "3"]]
    lines[3:5] = "1,5;3;=A1;1,5;3", "2,25;3;;9;3"
    assert Path("runs.csv").read_bytes() == "\r\n".join(lines).encode("cp1252")


@pytest.mark.slow
def test_new_rows_continue_the_numbers_common_seeds_and_constants(shell, program, command):
    points = [(x, seed) for x in (0.1, 0.4, 0.6, 0.9) for seed in (11, 27)]
    rows = [f"{10 + i},{x},3,{seed},{x + seed % 10}" for i, (x, seed) in enumerate(points)]
    Path("runs.csv").write_text("\n".join(["run,x,pump,seed,y", *rows]))
    shell(f"run runs.csv --budget 5 {command(NOISY, '{x}', '{seed}', '{pump}')}")
    new = [(row["run"], row["seed"], row["pump"]) for row in table()[8:]]
    assert new == [("18", "11", "3"), ("19", "27", "3")]
    assert program.calls() == [[row["x"], row["seed"], "3"] for row in table()[8:]]


def test_a_table_is_not_taken_for_a_wide_one(shell):
    Path("runs.csv").write_text("x,y_1,y_2\n1,,\n2,,\n")
    assert "no column 'y'" in shell("run runs.csv --command 'echo {x}'", code=1).err
    shell("run runs.csv --output y_1 --output y_2 --command 'echo {x} 7'")
    assert Path("runs.csv").read_text() == "x,y_1,y_2\n1,1,7\n2,2,7\n"


def test_failed_runs_are_reported_kept_and_retried_on_request(shell, program, command):
    line = "run runs.csv --inputs n=1:4:int --quiet "
    said = shell(line + command("1 / (int(a[0]) - 2)", "{n}")).err
    assert "n = 2 failed: The program ended with exit code 1: 'ZeroDivisionError" in said
    assert "3 results at 3 points; 1 failed" in said
    assert "gave" not in said
    assert {row["n"]: row["y"] for row in table()} == {
        "1": "-1",
        "2": "failed",
        "3": "1",
        "4": "0.5",
    }
    shell(line + command("9", "{n}"))
    assert len(program.calls()) == 4
    shell(line + "--retry " + command("9", "{n}"))
    assert {row["n"]: row["y"] for row in table()} == {"1": "-1", "2": "9", "3": "1", "4": "0.5"}


@pytest.mark.parametrize("path", ["runs.csv", "runs.jsonl"])
def test_if_every_run_fails_a_repaired_command_makes_them_again(shell, program, command, path):
    line = f"run {path} --inputs x=0:1 --points 2 "
    program.hang_after(0)
    assert "time limit of 0.1 s" in shell(line + "--timeout 0.1 " + command("1", "{x}"), code=1).err
    program.stop_hanging()
    shell(line + command("1", "{x}"))
    assert [y for _, _, y in results(path)] == [1, 1]


def test_a_table_that_someone_else_changes_is_not_overwritten(shell, command, tmp_path):
    edit = f"open({str(tmp_path / 'runs.csv')!r}, 'a').write('mine') + 0.25"
    said = shell(f"run runs.csv --inputs x=0:1 {command(edit, '{x}')}", code=1).err
    assert "changed by another program" in said
    assert "gave y = 4.25" in said
    assert Path("runs.csv").read_text().endswith("mine")


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("r.xlsx --inputs x=0:1 --command 'echo {x}'", 2, "must end in .csv"),
        ("r.csv --command 'echo {x}'", 2, "give the inputs"),
        ("r.csv --inputs x=0:1 --goal minimize --command 'echo {x}'", 2, "give --budget"),
        ("r.csv --inputs x=0:1 --minimize a --limit 'b<1' --command 'echo {x}'", 2, "in the order"),
        ("r.csv --inputs x=0:1 --crn --command 'echo {x}'", 2, "put {seed}"),
        ("r.csv --inputs x=0:1 --timeout 0 --command 'echo {x}'", 2, "positive number"),
        ("r.csv --inputs run=0:1 --command 'echo {run}'", 1, "Two columns"),
        ("r.jsonl --inputs x=0:1,z=0:1 --command 'echo {x}'", 1, "lacks {z}"),
        ("r.jsonl --inputs x=0:1 --command './nothing {x}'", 1, "no program"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_file(shell, line, code, message):
    assert message in shell(f"run {line}", code=code).err
    assert not os.listdir()


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("x,y\n1,\n2,\n", "--command 'echo {x} {seed}'", "needs a column seed"),
        ("x,cost\n1,\n2,\n", "--command 'echo {x}'", "no column 'y'"),
        ("x,y\n1,\n2,\n", "--command 'echo 1'", "names no column"),
        ("x,seed,y\n1,1.2E+09,\n2,5,\n", "--command 'echo {x} {seed}'", "not a whole number"),
        ("x,z,y\n1,3,\n2,4,\n", "--command 'echo {x}'", "put {z} in the command"),
        ("x,seed,y\n1,4,\n2,5,\n", "--crn --command 'echo {x} {seed}'", "same seeds"),
        ('x,note,y\n1,"a\nb",\n2,c,\n', "--inputs x --command 'echo {x}'", "one line for each run"),
    ],
)
def test_a_table_that_does_not_suit_is_left_as_it_is(shell, text, options, message):
    Path("r.csv").write_text(text)
    assert message in shell(f"run r.csv {options}", code=1).err
    assert Path("r.csv").read_text() == text
