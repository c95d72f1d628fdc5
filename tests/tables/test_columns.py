"""Which columns are inputs: the right ones, or a stop that offers the right ones."""

import warnings
from pathlib import Path

import numpy as np
import pytest

import jkrige as jk
from jkrige.tables import runs, writing
from jkrige.tables.doubts import UnsettledError
from jkrige.tables.table import Table

RNG = np.random.default_rng(0)
A, B, C = (np.argsort(RNG.random((3, 24))) + RNG.random((3, 24))) / 24
NOISE = RNG.normal(size=(3, 24))
COUNT = np.arange(1, 25)
SIX, REP = np.repeat(A[:6], 4), np.tile([1, 2, 3, 4], 6)
EVEN = {"a": A.argsort() / 24, "b": B.argsort() / 24}
SEEDS = RNG.integers(1, 10**9, 24)


@pytest.fixture
def names(table):
    def names(columns, output="y", at=None):
        points = at and table(f"{at}\n{at.replace('a', '1').replace('b', '2')}\n", ())
        content = writing.as_csv([list(columns), *zip(*columns.values(), strict=True)])
        return ",".join(runs.read(table(content, [output]), output, (), points).names)

    return names


SETTLED = {
    "a counting input": ("n,a", {"n": COUNT, "a": A, "y": A / COUNT}),
    "in a few rows": ("n,a", {"n": COUNT[:8], "a": A[:8], "y": A[:8] / COUNT[:8]}),
    "beside a run number": ("n,a", {"run": COUNT, "n": COUNT, "a": A, "y": A + NOISE[0]}),
    "a count with no effect": ("a", {"tentative": COUNT, "a": A, "y": A + NOISE[0] / 9}),
    "R's row names": ("a", {"X": COUNT + COUNT // 9, "a": A, "y": A + NOISE[0] / 9}),
    "readr's row names": ("a", {"...1": 3 * COUNT, "a": A, "y": A}),
    "an output after the seed": ("a", {"a": SIX, "seed": SEEDS, "z": SIX + A / 9, "y": B}),
    "an output under common seeds": ("a", {"rep": REP, "a": SIX, "z": SIX + A / 9, "y": B}),
    "an output of failed runs": ("a", {"a": A, "z": ["", *B[1:]], "y": ["NaN", *C[1:]]}),
    "a mixture": ("a,b,c", {"a": A / 2, "b": B / 2, "c": 1 - A / 2 - B / 2, "y": C}),
    "an ordered pair": ("s,S", {"s": np.minimum(A, B), "S": np.maximum(A, B), "y": C}),
    "a skewed input": ("a,b,c", {**EVEN, "c": np.log(C.argsort() + 0.5), "y": A}),
    "numbered inputs": ("x1,x2", {"x1": A, "x2": A + B / 9, "y": C}),
    "a factorial after the seed": ("a,b", {"a": SIX, "seed": SEEDS, "b": REP, "y": C}),
    "trials with common seeds": ("a", {"a": SIX, "trial": REP, "y": SIX + REP + A / 9}),
    "a category beside a value": ("a,rule", {"a": A, "rule": list("pq") * 12, "y": B}),
    "a mean of replications": ("a", {"a": A, "rep1": B, "rep2": C, "y": (B + C) / 2}),
}


@pytest.mark.parametrize(("inputs", "columns"), SETTLED.values(), ids=SETTLED)
def test_the_file_settles_it(names, inputs, columns):
    assert names(columns) == inputs


UNSETTLED = {
    "another output": ("a,b", {"a": A, "b": B, "cost": 3 * A + B**2, "y": C}),
    "a skewed one": ("a,b", {"a": A, "b": B, "cost": np.exp(9 * A + B), "y": C}),
    "one behind it": ("a", {"a": A, "cost": A**2, "luck": NOISE[0], "y": C}),
    "outputs first": ("a,b", {"y": C, "cost": A - B, "a": A, "b": B}),
    "pure noise": ("a", {"a": SIX, "rep": REP, "z": NOISE[0], "y": C}),
    "outside the design": ("a,b", {**EVEN, "z": NOISE[0], "y": C}),
    "a timing": ("a", {"a": A, "elapsed_s": np.exp(NOISE[0]), "y": C}),
    "a design after the output": ("a,b", {"a": A, "y": A + B, "b": B}),
    "a factorial after it": ("a,b", {"a": SIX, "y": C, "b": REP}),
    "a count among the inputs": ("a,n", {"a": A, "n": COUNT, "y": A + NOISE[0] / 9}),
    "a ranking": ("a", {"rang": COUNT, "a": A, "y": np.sort(B)}),
    "scenarios": ("a,scenario", {"a": SIX, "scenario": REP % 2, "y": REP % 2 + A / 9}),
}


@pytest.mark.parametrize(("inputs", "columns"), UNSETTLED.values(), ids=UNSETTLED)
def test_a_doubt_stops_and_offers_the_right_inputs(names, inputs, columns):
    with pytest.raises(UnsettledError) as caught:
        names(columns)
    assert inputs.split(",") in [way.settings.get("inputs") for way in caught.value.ways]


def test_a_file_of_points_settles_a_doubt(names):
    columns = {"a": A, "b": A**2, "y": C}
    assert (names(columns, at="a"), names(columns, at="a,b")) == ("a", "a,b")


def test_designs_are_seldom_doubted(names):
    stops = 0
    for rng in map(np.random.default_rng, range(100)):
        X = rng.random((rng.integers(2, 6), rng.integers(6, 40)))
        try:
            names({**dict(zip("abcde", X, strict=False)), "y": np.sin(3 * X).sum(0)})
        except UnsettledError:
            stops += 1
    assert stops <= 3  # At the rate of 0.5%, more have probability 0.002.


def test_dakota_s_responses_are_no_inputs(table):
    rows = [f"{i + 1} NO_ID {A[i]} {B[i]} {NOISE[0, i]} {NOISE[1, i]}" for i in range(24)]
    content = "\n".join(["%eval_id interface a b obj_fn nln_ineq_con_1", *rows])
    made = runs.read(table(content, ["nln_ineq_con_1"]), "nln_ineq_con_1", ())
    assert (made.names, made.y.tolist()) == (("a", "b"), NOISE[1].tolist())


def test_netlogo_s_steps_are_neither_inputs_nor_replications(tmp_path):
    top = '"BehaviorSpace results"\n"Fire.nlogo"\n"min-pxcor","max-pxcor"\n"-9","9"\n'
    top += '"[run number]","density","[step]","trees","burned"\n'
    path = tmp_path / "fire.csv"

    def read(steps, **options):
        rows = (f"{i},{A[i]},{t},{B[i]},{t * i}\n" for i in range(1, 9) for t in steps(i))
        path.write_text(top + "".join(rows))
        with pytest.warns(jk.JkrigeWarning, match="skipped lines 1, 2, 3, 4"):
            return jk.read(path, "burned", **options)

    assert read(lambda i: [7 * i % 5]).names == ("density",)
    data = read(lambda i: range(3 + i), where={"[step]": 3})
    assert (data.names, data.y.tolist()) == (("density",), list(range(3, 27, 3)))
    with pytest.raises(ValueError, match=r"all runs reach: where=\{'\[step\]': '3'\}"):
        jk.read(path, "burned")


def test_a_study_s_export_gives_its_inputs(tmp_path):
    study = jk.Study(jk.Space(a=(0, 1), b=(0, 1)), jk.sequential.IMSE(), replications=4)
    results = {"cost": SIX + NOISE[0] / 99, "wait": [np.nan, *C[1:]]}
    study.add(np.c_[SIX, SIX[::-1]], results)
    study.to_frame().to_csv(tmp_path / "export.csv")
    with pytest.warns(jk.JkrigeWarning, match="1 of 24 runs failed"):
        data = jk.read(tmp_path / "export.csv", "wait")
    assert data.names == ("a", "b")
    np.testing.assert_allclose(data.y, study.data("wait").y)


def test_the_examples_need_no_inputs():
    folder = Path(__file__).parents[2] / "examples"
    for output in "cost", "wait":
        with warnings.catch_warnings(action="error"):
            data = jk.read(folder / "clinic.csv", output)
        assert data.names == ("doctors", "nurses", "slot", "rule")
    assert len(runs.read(Table(str(folder / "runs.csv")), "peak", ()).names) == 3
