"""Tables as people save them, and tables as lotwise writes them."""

import csv
import io
import json
import os
import tomllib
from pathlib import Path

import openpyxl
import pandas as pd
import pytest
from support import shared

import lotwise

pytestmark = pytest.mark.filterwarnings("ignore::lotwise.InputWarning")

CLEAN = "item,demand_scale,holding_cost\n007,1250.5,25\nCafé €,100,2.75\n"
SEMICOLONS = "item;demand_scale;holding_cost\n007;1.250,5;25\nCafé €;100;2,75\n"


def solved(path):
    return shared("exponential-backlog").batch(path)


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.encode("cp1252"),
        CLEAN.replace("\n", "\r"),
        SEMICOLONS,
        "sep=;\r\n" + SEMICOLONS.replace("1.250", "1\u00a0250"),
        CLEAN.replace("1250.5", '"1,250.50"').replace(",25\n", ",$25.00\n"),
        CLEAN.replace("demand_scale,holding_cost", " Demand Scale , HOLDING-COST"),
        CLEAN.replace("demand_scale,holding_cost", "alpha,c1"),
        "Items, with holding_cost,,\n\n" + CLEAN.replace("\n", ",\n,,,\n"),
    ],
    ids=range(10),
)
def test_a_saved_variant_gives_the_clean_tables_answers(data, write):
    clean, variant = solved(write("clean.csv", CLEAN)), solved(write("variant.csv", data))
    assert variant["item"].tolist() == ["007", "Café €"]
    assert variant.iloc[:, 1:].to_numpy().tolist() == clean.iloc[:, 1:].to_numpy().tolist()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("item;setup_cost\na;1.234\n", "row 1, column 'setup_cost': '1.234' is ambiguous"),
        ('item,setup_cost\na,"1,234"\n', "ambiguous"),
        ("holding_cots,setup_cost\n1,2\n", "close to the parameter holding_cost"),
        ("holding,setup_cost\n1,2\n", "close to the parameter holding_cost"),
        ("Holding cost (per week),setup_cost\n1,2\n", "close to the parameter holding_cost"),
        ("C1,holding_cost\n1,2\n", "two columns"),
        ("item,colour\n1,2\n", "no column is a parameter"),
        ("setup_cost\n", "no rows"),
        ("", "empty"),
        ('item,setup_cost\n"open,4\nb,5\n', "quotation mark"),
    ],
)
def test_what_is_ambiguous_or_broken_is_refused(text, words, write):
    with pytest.raises(lotwise.InputError, match=f"items.csv: .*{words}"):
        solved(write("items.csv", text))


def test_the_user_can_settle_what_is_ambiguous(cli, write):
    path = write("items.csv", "holding;setup_cost\nŁódź;1.234\n".encode("cp1250"))
    output = cli("batch", "exponential-backlog", path, "--decimal", ",", "--keep", "holding", "--encoding", "cp1250")
    assert output.stdout.splitlines()[1].startswith("Łódź,1234.0,local_optimum")
    assert "Parameters used: setup_cost" in output.stderr


def test_a_column_cannot_silently_miss_a_formula(write):
    with pytest.raises(lotwise.InputError, match="system.demand, which is not a number"):
        shared("pricing").batch(write("items.csv", "setup,demand\n1,2\n"))


def test_a_workbook_with_a_title_formats_and_a_formula(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes only"])
    sheet = book.create_sheet("items")
    for row in (["Our items"], [], ["item", "Setup cost"], [7, 40], [8, "=2*20"], [9, None]):
        sheet.append(row)
    sheet["A4"].number_format = "000"
    book.save(tmp_path / "items.xlsx")
    table = solved(tmp_path / "items.xlsx")
    assert (table["item"][0], table["status"].tolist()) == ("007", ["local_optimum", "invalid", "local_optimum"])
    assert "formula with no saved value" in table["message"][1]
    assert "setup_cost is empty" in table["message"][2]


@pytest.mark.parametrize("ending", ["csv", "tsv", "xlsx", "parquet"])
def test_what_is_written_can_be_read_and_solved_again(ending, cli, write):
    cli("batch", "exponential-backlog", write("items.csv", CLEAN), "--out", f"out.{ending}")
    again = solved(f"out.{ending}")
    assert again["item"].tolist() == ["007", "Café €"]
    assert again["objective"].tolist() == pytest.approx(again["input_objective"].astype(float).tolist(), rel=1e-14)


def test_text_never_becomes_a_formula(cli, write):
    path = write("items.csv", "=name,setup_cost\n=1+1,40\n@x,40\n-5,40\n+A1,=B2\n")
    cli("batch", "exponential-backlog", path, "--out", "out.xlsx", code=1)
    cells = [cell for row in openpyxl.load_workbook("out.xlsx").active.iter_rows() for cell in row]
    assert not [cell for cell in cells if cell.data_type == "f"]
    assert pd.read_excel("out.xlsx")["=name"].tolist() == ["=1+1", "@x", "-5", "+A1"]
    rows = list(csv.reader(io.StringIO(cli("batch", "exponential-backlog", path, code=1).stdout)))
    assert [row[0] for row in rows] == ["'=name", "'=1+1", "'@x", "-5", "'+A1"]


def test_limits_on_size_are_refused(cli, tmp_path):
    assert "limit" in cli("batch", "eoq", "--grid", "setup=1:2:2000", "--grid", "holding=1:2:2000", code=2).stderr
    with open(tmp_path / "huge.csv", "wb") as file:
        file.truncate(300_000_000)
    assert "200 MB" in cli("batch", "eoq", "huge.csv", code=2).stderr


def test_text_that_only_looks_like_a_number_is_no_formula_either(cli, write):
    risky, numbers = ["-E1", "+e12", "-.E1", "-1,E1", " -E1%"], ["-1E1", "+1,234.5", "-.5", "-5%", "-"]
    path = write("items.tsv", "name\tsetup\n" + "".join(f"{name}\t8\n" for name in risky + numbers))
    rows = list(csv.reader(io.StringIO(cli("batch", "eoq", path).stdout)))
    assert [row[0] for row in rows[1:]] == [f"'{name}" for name in risky] + numbers


def test_a_workbook_opens_whatever_its_text_holds(cli, write):
    path = write("items.csv", f"name\uffff,setup\na\ufffe\uffff\x01😀,8\n{'x' * 40_000},8\n")
    assert "Text was cut" in cli("batch", "eoq", path, "--out", "out.xlsx").stderr
    sheet = openpyxl.load_workbook("out.xlsx").active
    assert (sheet["A1"].value, sheet["A2"].value) == ("name\ufffd", "a\ufffd\ufffd\ufffd😀")


@pytest.mark.parametrize("link", [os.link, os.symlink])
@pytest.mark.parametrize(
    ("source", "name"), [("items.csv", "out.csv"), ("p.toml", "out.csv"), ("items.csv", "out.csv.partial")]
)
def test_no_input_is_overwritten_under_another_name(link, source, name, cli, write):
    write("items.csv", "setup\n8\n")
    write("p.toml", shared("eoq").to_toml())
    before = Path(source).read_text()
    link(source, name)
    assert "would overwrite" in cli("batch", "p.toml", "items.csv", "--out", "out.csv", "--restart", code=2).stderr
    assert Path(source).read_text() == before


def test_a_code_page_in_a_problem_file_gets_a_note(cli, write):
    path = write("p.toml", f"# Müller\n{shared('eoq').to_toml()}".encode("cp1252"))
    assert f"Note: {path}: The file is not UTF-8 and was read as Windows-1252" in cli("solve", path).stderr
    with pytest.warns(lotwise.InputWarning, match="Windows-1252"):
        lotwise.load(path)


def test_a_null_title_is_no_title(cli, write):
    document = tomllib.loads(shared("eoq").to_toml())
    path = write("p.json", json.dumps(document | {"title": None}))
    assert lotwise.load(path).to_toml() == shared("eoq").to_toml()
    cli("batch", path, "--grid", "setup=1:2:2", "--out", "out.csv")
    for title, words in (([None], "title must be text"), ("\ud800", "half of a character")):
        assert words in cli("solve", write("p.json", json.dumps(document | {"title": title})), code=2).stderr
