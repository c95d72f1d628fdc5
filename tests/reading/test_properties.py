"""Any table that is written reads back exactly, and any damage gives a ValueError or whole data."""

import functools
import io
import json
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import jkrige as jk
from jkrige.space.formulas import Formula
from jkrige.tables import runs, writing
from jkrige.tables.table import Table
from tests.fuzzing import bounded, changed_bytes, changed_json

NUMBERS = st.floats(allow_nan=False, allow_infinity=False) | st.integers(-9999, 9999).map(
    lambda i: i / 1000
)
LABELS = st.sampled_from(["fifo", "a, b", 'say "x"', "=1+1", "größe", "a;b", "温度"])
ROWS = st.lists(st.tuples(NUMBERS, LABELS, NUMBERS), min_size=2, max_size=9)
HEADER = ("load", "rule", "wait")


def check_exact(raw, rows):
    made = runs.read(Table("drawn", HEADER, raw=raw), "wait", HEADER[:2])
    labels = [made.levels[1].labels[int(i)] for i in made.X[:, 1]]
    assert list(zip(made.X[:, 0], labels, made.y, strict=True)) == rows


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(file := io.BytesIO())
    return file.getvalue()


@bounded(150)
@given(
    ROWS,
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|."]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["\n", "\r\n"]),
)
def test_text_reads_back_exactly(rows, dialect, encoding, end):
    check_exact(writing.as_csv([HEADER, *rows], *dialect, end).encode(encoding), rows)


@bounded(20)
@given(ROWS)
def test_a_workbook_reads_back_exactly(rows):
    # The writer keeps fewer digits, and would take a text for a formula.
    rows = [
        (float(f"{x / 2:.12g}"), rule.strip("="), float(f"{y / 2:.12g}")) for x, rule, y in rows
    ]
    check_exact(workbook([HEADER, *rows]), rows)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("damage") / "runs"


def check_whole_or_refused(path, raw):
    path.write_bytes(raw)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jk.JkrigeWarning)
        try:
            data = jk.read(path, "wait")
        except ValueError as error:
            data = str(error)
    if isinstance(data, str):
        assert path.name in data or "=" in data  # Our messages say where, and a library's do not.
        return
    assert np.isfinite(data.X).all() and np.isfinite(data.y).all() and data.counts.min() > 0


PLAIN = [("run", "load", "rule", "seed", "cost", "wait")]
PLAIN += [(i + 1, i // 2 / 8, "ab"[i % 2], i % 2, i * 1.5, 9 / (i + 1)) for i in range(12)]
TEXTS = [
    writing.as_csv(PLAIN),
    "x;measure;value\n" + "".join(f"{i},5;wait;{i}\n{i},5;cost;7\n" for i in range(6)),
    "x,wait_1,wait_2,wait_3\n" + "".join(f"{i}.5,{i},{i % 3},4\n" for i in range(6)),
    "x,wait,sd,n\n" + "".join(f"{i}.5,{i},0.5,4\n" for i in range(6)),
    '"x" "wait"\n' + "".join(f'"{i + 1}" {i}.5 {i}\n' for i in range(6)),
]
CELLS = st.sampled_from(
    ["", "NaN", "1e308", "-1e308", "1e-320", "0", "1,234", '"', "wait", "n", "max", "#", "[step]"]
)


@bounded(200)
@given(st.data())
def test_damaged_text(path, data):
    check_whole_or_refused(
        path, data.draw(changed_bytes(data.draw(st.sampled_from(TEXTS)).encode()))
    )


@bounded(200)
@given(st.data())
def test_text_with_odd_cells(path, data):
    text = data.draw(st.sampled_from(TEXTS[:1] + TEXTS[2:4]))
    rows = [line.split(",") for line in text.splitlines()]
    places = st.tuples(st.integers(0, len(rows) - 1), st.integers(0, len(rows[0]) - 1), CELLS)
    for i, j, cell in data.draw(st.lists(places, max_size=6)):
        rows[i][j] = cell
    check_whole_or_refused(path, "\n".join(map(",".join, rows)).encode())


@functools.cache
def members():
    with zipfile.ZipFile(io.BytesIO(workbook(PLAIN))) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


@bounded(100)
@given(st.data())
def test_a_damaged_workbook(path, data):
    parts = dict(members())
    name = data.draw(st.sampled_from(["xl/worksheets/sheet1.xml", "xl/workbook.xml", None]))
    if name:
        parts[name] = data.draw(changed_bytes(parts[name]))
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        for each, content in parts.items():
            archive.writestr(zipfile.ZipInfo(each), content)
    raw = file.getvalue()
    check_whole_or_refused(path, raw if name else data.draw(changed_bytes(raw)))


@functools.cache
def journal(path):
    space = jk.Space(x=(0, 1), rule=jk.space.Categorical(["fifo", "spt"]))
    space, start = space.where(Formula("x <= 1", space)), [[0.1, 0], [0.7, 1]]
    with jk.Study(space, jk.sequential.IMSE(), path=path, initial=start, replications=2) as study:
        for run in study.ask(3):
            study.tell(run, None if run.id == 1 else {"cost": run.id, "wait": 0.5})
        study.add([[0.2, 1]], [{"cost": 1, "wait": 2}])
    return path.read_bytes()


@bounded(200)
@given(st.data())
def test_a_damaged_journal(path, data):
    lines = journal(path.with_name("whole.jsonl")).splitlines()
    i = data.draw(st.integers(0, len(lines) - 1) | st.just(0))
    changed = changed_json(json.loads(lines[i])).map(lambda record: json.dumps(record).encode())
    lines[i] = data.draw(changed | changed_bytes(lines[i]))
    check_whole_or_refused(path, b"\n".join(lines))


@bounded(200)
@given(st.text("ab12+-*/^()<=>., _'[]e", max_size=20))
def test_any_constraint_is_refused_or_gives_numbers(text):
    try:
        formula = Formula(text + "<=1", jk.Space(a=(0, 1), b=(0, 1)))
    except ValueError as error:
        formula = str(error)
    if isinstance(formula, str):
        assert formula.startswith("The constraint")
    else:
        assert np.isfinite(formula(np.array([0.0, 0.5]))).all()
