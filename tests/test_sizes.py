"""A small file must not take much memory: it is read cheaply, or refused by a stated limit."""

import tracemalloc
import zipfile

import openpyxl
import pyarrow
import pyarrow.parquet
import pytest
from support import shared

import lotwise
from lotwise.files import table_limits
from lotwise.files.documents import read_document
from lotwise.files.table_reading import read_table


@pytest.fixture
def frugal():
    """Call it to start counting memory. Laying out every cell of any of these files takes over 100 MB."""
    yield tracemalloc.start
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert 0 < peak < 30e6


def read(path):
    return read_table(path, lambda heading: heading == "setup")


def test_a_note_in_a_workbooks_last_column_costs_one_column(tmp_path, frugal):
    book = openpyxl.Workbook()
    for row in (["setup"], *([k] for k in range(1000))):
        book.active.append(row)
    book.active["XFD3"] = "a note"
    book.save(tmp_path / "items.xlsx")
    frugal()
    table = read(tmp_path / "items.xlsx")
    assert (table.columns, table.rows[:2]) == (["setup", "column_16384"], [[0, None], [1, "a note"]])


def test_empty_columns_of_a_csv_file_cost_nothing(write, frugal):
    path = write("items.csv", "setup" + "," * 20_000 + "note\n" + "1\n" * 1000 + "2,,x")
    frugal()
    table = read(path)
    assert (table.columns, table.rows[-2:]) == (["setup", "column_2", "note"], [["1", None, None], ["2", "x", None]])


def test_too_many_columns_are_refused(write, frugal):
    path = write("items.csv", "setup" + "".join(f",{k}" for k in range(20_000)) + "\n1" * 20_000)
    frugal()
    with pytest.raises(lotwise.InputError, match="items.csv: .*limit of 2,000 columns"):
        read(path)


def test_rows_times_columns_are_limited(write, monkeypatch):
    monkeypatch.setattr(table_limits, "MOST_CELLS", 100)
    header = "setup,a,b,c,d,e,f,g,h,i"
    assert len(read(write("items.csv", header + "\n1" * 10)).rows) == 10
    with pytest.raises(lotwise.InputError, match="11 rows of 10 columns are more than the limit of 100 cells"):
        read(write("items.csv", header + "\n1" * 5000))
    with pytest.raises(lotwise.InputError, match="10 rows of 11 columns"):
        shared("eoq").batch(write("items.csv", header + "\n1"), grid={"holding": range(1, 11)})


def test_an_endless_line_is_refused(write):
    with pytest.raises(lotwise.InputError, match="line 2 is longer than the limit"):
        read(write("items.csv", "setup\n1" + "," * 3_000_000))


@pytest.mark.parametrize("kind", ["wide", "text", "listed text"])
def test_a_small_parquet_file_of_a_vast_table_is_refused(kind, tmp_path, frugal):
    if kind == "wide":
        columns = dict.fromkeys(map(str, range(201)), pyarrow.nulls(100_000, pyarrow.int8()))
    else:
        text = pyarrow.DictionaryArray.from_arrays([0] * 3000, ["x" * 100_000])
        columns = {"note": text if kind == "text" else pyarrow.ListArray.from_arrays([0, 3000], text)}
    pyarrow.parquet.write_table(pyarrow.table(columns), tmp_path / "items.parquet", store_schema=False)
    frugal()
    with pytest.raises(lotwise.InputError, match="limit of (20,000,000 cells|200 MB of text)"):
        read(tmp_path / "items.parquet")


def test_a_workbook_that_swells_is_refused(tmp_path):
    with zipfile.ZipFile(tmp_path / "items.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "<c/>" * 3_000_000)
    with pytest.raises(lotwise.InputError, match="100 times its size"):
        read(tmp_path / "items.xlsx")


@pytest.mark.parametrize("form", ["{} = 1", "[{}]", "x = {{ {} = 1 }}", 'x = """a"""\n{} = 1'])
@pytest.mark.parametrize("part", ["a.", "'a' . ", '"\\"#".'])
def test_a_long_dotted_key_is_refused(form, part, write, frugal):
    path = write("p.toml", form.format(part * 6000 + "z"))
    frugal()
    with pytest.raises(lotwise.InputError, match="p.toml: line .*6,001 dotted parts, and the limit is 16"):
        read_document(path)


def test_many_dotted_keys_are_refused(write):
    with pytest.raises(lotwise.InputError, match="100,000 dots"):
        read_document(write("p.toml", "".join(f"k{k}{'.a' * 10} = 1\n" for k in range(10_001))))


def test_dots_in_text_and_comments_are_not_keys(write):
    dots = "a." * 50
    text = f'# {dots}\na = "{dots}"\nb = \'{dots}\'\nc = """\n"{dots}"""\nd = \'\'\'\n{dots}\'\'\'\ne.f = 1.5'
    assert read_document(write("p.toml", text)) == {"a": dots, "b": dots, "c": f'"{dots}', "d": dots, "e": {"f": 1.5}}
