"""Finished rows outlive refusals, damage, rivals and upgrades."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from support import ROOT

import lotwise
from lotwise.files import table_writing

GRID = ["batch", "eoq", "--grid", "setup=1:6:6", "--out", "out.csv"]
LOTS = pytest.approx([(2 * 1300 * setup / 0.225) ** 0.5 for setup in range(1, 7)])
PARTIAL = Path("out.csv.partial")
RELEASED = ROOT / "tests" / "released"


@pytest.fixture
def lines(cli, monkeypatch):
    """The lines of GRID's partial file: the header, and three chunks of two rows whose message is 'kept'."""

    def interrupt(table, path):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(table_writing, "write_table", interrupt)
        assert "rows are kept" in cli(*GRID, code=130).stderr
    header, *chunks = map(json.loads, PARTIAL.read_text().splitlines())
    rows = [[*row[:-1], "kept"] for chunk in chunks for row in chunk["rows"]]
    entries = [header, *(chunks[0] | {"start": start, "rows": rows[start : start + 2]} for start in (0, 2, 4))]
    store(map(json.dumps, entries))
    return PARTIAL.read_text().splitlines()


def store(lines):
    PARTIAL.write_text("".join(f"{line}\n" for line in lines))


def kept():
    table = pd.read_csv("out.csv")
    assert table["lot_size"].tolist() == LOTS
    assert not PARTIAL.exists()
    return table.index[table["message"] == "kept"].tolist()


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ([], "Give --resume to go on from them, or give --restart"),
        (["--jobs", "300"], "jobs is 300"),
        (["--jobs", "300", "--restart"], "jobs is 300"),
        (["--restart", "--solver", "nothing"], "nothing"),
        (["--resume", "--restart"], "one of the two"),
        (["--resume", "--set", "holding=1"], "has changed"),
        (["--resume", "--grid", "holding=1:1:1"], "has changed"),
    ],
)
def test_a_refused_command_leaves_the_rows_alone(more, words, lines, cli):
    assert words in cli(*GRID, *more, code=2).stderr
    assert PARTIAL.read_text().splitlines() == lines


def test_restart_discards_the_rows(lines, cli):
    cli(*GRID, "--restart")
    assert kept() == []


def test_a_partial_file_without_rows_is_no_obstacle(lines, cli):
    store(lines[:1])
    cli(*GRID)
    assert kept() == []


def test_a_later_version_resumes(lines, cli, monkeypatch):
    monkeypatch.setattr(lotwise, "__version__", "9.0.0")
    store(lines[:3])
    cli(*GRID, "--resume", "--jobs", "2")
    assert kept() == [0, 1, 2, 3]


def test_stored_values_are_placed_by_name(lines, cli):
    chunk = json.loads(lines[1])
    order = [0, *(chunk["columns"].index(name) for name in ("lot_size", "objective")), -1]
    chunk |= {"columns": [chunk["columns"][i] for i in order], "rows": [[r[i] for i in order] for r in chunk["rows"]]}
    store([lines[0], json.dumps(chunk)])
    cli(*GRID, "--resume")
    table = pd.read_csv("out.csv")
    assert table["lot_size"].tolist() == LOTS
    assert "gave no cycle_length" in table["message"][0]


@pytest.mark.parametrize(
    "damage",
    [
        '{"start": 2, "rows": [["local_opt',
        "\0\0\0",
        "[]",
        "7",
        '{"start": 2}',
        '{"start": "2", "rows": []}',
        '{"start": 2, "rows": [7]}',
        '{"start": 2, "rows": [["local_optimum", 1.0, ""]]}',
        '{"start": 2, "rows": [["local_optimum", "1", 1, 1, 1, ""]]}',
        '{"start": 2, "rows": [["local_optimum", 1, 1, 1, 1, ""]], "columns": 3}',
        '{"start": 6, "rows": [["local_optimum", 1, 1, 1, 1, ""]]}',
        '{"start": -1, "rows": [["local_optimum", 1, 1, 1, 1, ""]]}',
    ],
    ids=range(12),
)
def test_a_damaged_line_costs_only_its_own_rows(damage, lines, cli):
    store([*lines[:2], damage, lines[3]])
    assert "line 3 is damaged" in cli(*GRID, "--resume").stderr
    assert kept() == [0, 1, 4, 5]


@pytest.mark.parametrize(("header", "words"), [("{]", "line 1 is damaged"), ('{"format_version": 3}', "Upgrade")])
def test_rows_under_an_unreadable_header_are_neither_used_nor_lost(header, words, lines, cli):
    store([header, *lines[1:]])
    assert words in cli(*GRID, "--resume", code=2).stderr
    assert PARTIAL.read_text().splitlines() == [header, *lines[1:]]


def test_one_batch_at_a_time_writes_a_file(lines, cli):
    holding = (
        "from pathlib import Path; from lotwise.files.locks import open_locked\n"
        f"file = open_locked(Path('{PARTIAL}')); print(flush=True); input()"
    )
    os.symlink("out.csv", "link.csv")
    with subprocess.Popen([sys.executable, "-c", holding], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        other.stdout.readline()
        for more in ([], ["--resume"], ["--restart"], ["--restart", "--out", "link.csv"]):
            assert "another batch is writing" in cli(*GRID, *more, code=2).stderr
        other.kill()
    cli(*GRID, "--resume")
    assert kept() == [0, 1, 2, 3, 4, 5]


def released_arguments(name):
    """Writes the table that release 0.1.0 solved for the partial file of this name, and returns its arguments."""
    if name == "grid":
        return ["weibull-decay", "--grid", "setup=100:200:3", "--grid", "alpha=0.1:0.2:2"]
    if name == "items.csv":
        Path(name).write_text("item,demand,,Setup,\n007,1200,,$50,x\nb,,,20,\nc,500,,40 EUR,\nTotal,1700,,,\n")
        return ["eoq", name, "--grid", "holding=1:2:2"]
    if name == "items.xlsx":
        book = openpyxl.Workbook()
        for row in (["item", None, "C3"], ["nut", None, 30], ["nut", None, 40.5, None, None, "a remark"]):
            book.active.append(row)
        book.save(name)
        return ["exponential-backlog", name]
    pd.DataFrame({"item": ["a", "bb", "bb"], "K0": [50, 60, 70]}).to_parquet(name)
    return ["power-demand", name, "--variant", "published"]


@pytest.mark.parametrize("name", ["grid", "items.csv", "items.xlsx", "items.parquet"])
def test_a_partial_file_of_the_first_release_resumes(name, cli, monkeypatch):
    """Its first row is marked. Each of its values must land in the column where a new solve puts it."""
    monkeypatch.setattr(lotwise, "__version__", "9.0.0")
    arguments = ["batch", *released_arguments(name), "--out"]
    shutil.copy(RELEASED / f"{name}.partial", PARTIAL)
    assert "has changed" in cli(*arguments, "out.csv", "--resume", "--solver", "ipopt", code=2).stderr
    cli(*arguments, "out.csv", "--resume")
    cli(*arguments, "new.csv")
    resumed, new = pd.read_csv("out.csv"), pd.read_csv("new.csv")
    assert resumed["message"][0].startswith("kept")
    stored = resumed.columns[resumed.iloc[0].notna()].drop("message")
    assert "lot_size" in stored
    pd.testing.assert_frame_equal(resumed[stored], new[stored], rtol=1e-5)
