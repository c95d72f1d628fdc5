"""The same runs in a long, a wide and a summed-up table, from R, and in a workbook."""

import datetime
import re
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import jkrige as jk
from jkrige.tables import limits, runs
from jkrige.tables.doubts import UnsettledError
from jkrige.tables.table import Table

RNG = np.random.default_rng(0)
POINTS = pd.DataFrame({"load": [1.234, 0.3, 0.8, 0.5, 0.6, 0.9], "rule": ["fifo", "spt"] * 3})
RUNS = POINTS.loc[POINTS.index.repeat(3)].reset_index(drop=True)
RUNS = RUNS.assign(
    rep=[1, 2, 3] * 6, cost=99 * RUNS.load + RNG.normal(size=18), wait=RNG.gamma(2, size=18)
)
LONG = RUNS.melt(["load", "rule", "rep"], var_name="measure")


@pytest.fixture
def read(tmp_path):
    def read(frame, *arguments, **options):
        frame.to_csv(tmp_path / "runs.csv", index=False)
        return jk.read(tmp_path / "runs.csv", *arguments, **options)

    return read


def check(data, output="wait"):
    values = RUNS[output].to_numpy().reshape(6, 3)
    assert (data.names, data.levels) == (("load", "rule"), {"rule": ("fifo", "spt")})
    assert data.X.tolist() == np.c_[POINTS.load, [0, 1] * 3].tolist()
    assert data.counts.tolist() == [3] * 6
    np.testing.assert_allclose([data.y, data.variance], [values.mean(1), values.var(1, ddof=1)])


def wide(pattern, output="wait"):
    columns = RUNS[output].to_numpy().reshape(6, 3).T
    return POINTS.assign(**{pattern.format(r + 1): y for r, y in enumerate(columns)})


def test_a_list_of_outputs_gives_a_dict(read):
    for name, data in read(RUNS, ["wait", "COST"]).items():
        check(data, name.lower())
        assert data.output == name.lower()


def test_a_long_table_is_read_by_its_measures(read):
    units = LONG.assign(unit=LONG.measure.map({"cost": "EUR", "wait": "min"}), id=range(36))
    for frame in LONG, LONG.drop(columns="rep"), units:
        check(read(frame, "wait"))
        check(read(frame, ["cost", "wait"])["cost"], "cost")
    check(read(LONG, "value", where={"measure": "wait"}))


def test_measures_are_never_averaged_or_mixed(read):
    for inputs in None, ["load", "rule"]:
        with pytest.raises(UnsettledError, match=r"output=\['cost', 'wait'\]"):
            read(LONG, "value", inputs)
    assert len(read(LONG, "value", ["load", "rule", "measure"]).y) == 12
    with pytest.raises(ValueError, match=r"no row with measure=time. It has cost, wait"):
        read(LONG, "value", where={"measure": "time"})


@pytest.mark.parametrize(
    ("pattern", "output"),
    [
        ("wait_{}", "wait"),
        ("Wait (rep {})", "wait"),
        ("rep{}", "wait"),
        ("rep{}", "rep"),
        ("Run {}", "wait"),
        ("w{}x", "w*"),
    ],
)
def test_a_wide_table_has_a_run_in_each_cell(read, pattern, output):
    check(read(wide(pattern).assign(mean=1.0 + POINTS.load), output))


def test_a_wide_table_with_several_outputs_and_gaps(read):
    both = wide("cost_{}", "cost").merge(wide("wait_{}"))
    check(read(both, ["cost", "wait"])["wait"])
    with pytest.raises(UnsettledError, match=r"output\): inputs=\['load', 'rule'\]"):
        read(both, "wait")
    check(read(both, "wait", ["load", "rule"]))
    check(read(both, "cost"), "cost")
    ragged = wide("wait_{}")
    ragged.loc[0, "wait_3"] = np.nan
    assert read(ragged, "wait").counts.tolist() == [2, 3, 3, 3, 3, 3]


def test_numbered_outputs_are_not_taken_for_replications(read):
    unlike = wide("y{}").assign(y2=lambda frame: frame.y2 + 100)
    with pytest.raises(UnsettledError, match=r"replications: output='y\*'"):
        read(unlike, "y")
    assert read(unlike, "y*").counts.tolist() == [3] * 6


SUMMARY = RUNS.groupby(["load", "rule"], sort=False).wait.agg(
    ["mean", "std", "var", "sem", "count"]
)
SUMMARY = SUMMARY.reset_index()


@pytest.mark.parametrize(
    ("header", "options"),
    [
        ({"mean": "mean", "std": "sd", "count": "n"}, {}),
        ({"count": "reps", "mean": "wait_mean", "std": "wait_sd"}, {}),
        ({"mean": "Mean wait", "sem": "SE wait", "count": "Replications"}, {}),
        ({"mean": "wait", "var": "variance", "count": "count"}, {}),
        ({"mean": "wait", "std": "StDev"}, {"count": 3}),
        ({"count": "m", "std": "s", "mean": "wait"}, {"sd": "s", "count": "m"}),
    ],
)
def test_a_summary_keeps_its_spread_and_count(read, header, options):
    frame = SUMMARY[["load", "rule", *header]].rename(columns=header)
    check(read(frame, header["mean"], **options))


def test_our_own_summary_reads_back(read):
    check(read(read(RUNS, "wait").to_frame(), "wait"))


def test_a_doubtful_or_faulty_summary(read):
    frame = SUMMARY[["load", "rule", "mean", "std", "count"]]
    with pytest.raises(UnsettledError, match="counts the runs: count='count'"):
        read(frame[["load", "rule", "count", "mean", "std"]], "mean")
    with pytest.warns(jk.JkrigeWarning, match=r"no use of std.*count="):
        read(frame.drop(columns="count"), "mean")
    with pytest.raises(
        ValueError, match=r"line 2, column 'count' has '2.5', which is not a number"
    ):
        read(frame.assign(count=2.5), "mean")
    with pytest.raises(ValueError, match="line 2, column 'std' has '-1', which is not a spread"):
        read(frame.assign(std=-1), "mean")


@pytest.mark.parametrize(("separator", "quote"), [(" ", '"'), ("\t", ""), (",", '"'), (" ", "")])
def test_r_s_write_table_has_no_name_for_its_row_names(tmp_path, separator, quote):
    rows = [["'load'", "'rule'", "'wait'"]]
    rows += [
        [f"'{r.Index + 1}'", str(r.load), f"'{r.rule}'", str(r.wait)] for r in RUNS.itertuples()
    ]
    (tmp_path / "r.txt").write_text("\n".join(map(separator.join, rows)).replace("'", quote))
    check(jk.read(tmp_path / "r.txt", "wait"))


def book(path, **sheets):
    workbook = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = workbook.create_sheet(name)
        for row in rows:
            sheet.append(list(row))
    workbook.save(path)
    return path


ROWS = [RUNS.columns, *RUNS.itertuples(index=False)]


def test_a_workbook_s_sheet_is_the_one_with_the_columns(tmp_path):
    path = book(tmp_path / "b.xlsx", About=[["A study"], ["version", 2]], Runs=ROWS)
    check(jk.read(path, "wait"))
    book(path, Old=ROWS[:4], New=ROWS)
    with pytest.raises(UnsettledError, match=r"(?s)sheet='Old'.*sheet='New'"):
        jk.read(path, "wait")
    check(jk.read(path, "wait", sheet="new"))
    check(jk.read(path, "wait", sheet=3))
    with pytest.raises(ValueError, match="no sheet 'x', only Sheet, Old, New"):
        jk.read(path, "wait", sheet="x")


def test_a_workbook_s_cells_keep_their_meaning(tmp_path):
    day = datetime.date(2024, 5, 1)
    rows = [[], [None, "day", "x", "on", "y"], [None, day, 1.234, True, "0,5"]]
    rows += [[None, day, None, False, "#DIV/0!"], [None, day, 2, True, None]]
    workbook = openpyxl.load_workbook(path := book(tmp_path / "b.xlsx", Runs=rows))
    workbook["Runs"].merge_cells("C3:C4")
    workbook.save(path)
    made = runs.read(Table(str(path), ["y"]), "y", ())
    assert made.X.tolist() == [[1.234, 1], [1.234, 0], [2, 1]]
    assert (made.y[0], made.pending.tolist()) == (0.5, [False, False, True])
    assert re.search(r"sheet Runs: 1 of 3 runs failed.*\(line 4\)", made.table.notes[-1])


def test_a_workbook_beyond_the_limits_is_not_unpacked(tmp_path, monkeypatch):
    workbook = openpyxl.load_workbook(path := book(tmp_path / "b.xlsx", Runs=ROWS))
    workbook["Runs"]["ZZ900000"] = 1
    workbook.save(tmp_path / "far.xlsx")
    with pytest.raises(ValueError, match="limit of 10,000,000 cells"):
        jk.read(tmp_path / "far.xlsx", "wait")
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("padding", bytes(10**6))
    monkeypatch.setattr(limits, "MOST_BYTES", 10**5)
    with pytest.raises(ValueError, match="unpacked, has more than the limit of 100,000 bytes"):
        jk.read(path, "wait")


def test_an_opendocument_sheet_is_read_unless_it_repeats_beyond_the_limits(tmp_path):
    def read(last):
        cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
        rows = (f"<table:table-row>{''.join(map(cell.format, r))}</table:table-row>" for r in ROWS)
        repeated = (
            '<table:table-row table:number-rows-repeated="900000"><table:table-cell '
            f'table:number-columns-repeated="1000" {last}/></table:table-row>'
        )
        with zipfile.ZipFile(tmp_path / "b.ods", "w") as archive:
            archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
            archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
            sheet = f'<table:table table:name="Runs">{"".join(rows)}{repeated}</table:table>'
            archive.writestr("content.xml", sheet)
        return jk.read(tmp_path / "b.ods", "wait")

    check(read(""))
    with pytest.raises(ValueError, match="limit of 10,000,000 cells"):
        read('office:value-type="float" office:value="1"')


def test_an_output_that_overflows_is_named(read):
    with pytest.raises(ValueError, match="line 3, column 'wait' is too large"):
        read(RUNS.assign(wait=[0, 1e308, *RUNS.wait[2:]]), "wait")


def test_text_beyond_the_limits_is_refused(tmp_path):
    path = tmp_path / "large.csv"
    for content, what in (
        ("x,y\n" + "1,2\n" * (limits.MOST_ROWS + 1), "rows"),
        ("x," * 3000 + "y\n" + "1," * 3000 + "2\n", "columns"),
        ("x," * 1500 + "y\n" + "1,2\n" * 7000, "cells"),
    ):
        path.write_text(content)
        with pytest.raises(ValueError, match=f"more than the limit of [\\d,]+ {what}"):
            jk.read(path, "y")
    with open(path, "wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 100,000,000 bytes"):
        jk.read(path, "y")
