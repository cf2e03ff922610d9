"""What ties a partial file to its batch. Stored files depend on every byte that is hashed here."""

import hashlib
import itertools
import json
import pickle
import re
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass

from lotwise.errors import InputError
from lotwise.files.currencies import split_currency
from lotwise.files.numerals import Numerals, stored_number
from lotwise.files.table import Table, is_blank
from lotwise.files.table_limits import MOST_CELLS

from .batch_input import BatchInput
from .headings import Headings
from .parameter_rows import open_table

FIRST_RELEASE = "0.1.0"  # the only one that wrote format 1
FIRST_CURRENCIES = ("", *"$€£¥₹")  # the only ones that it read


@dataclass
class Fingerprints:
    problem: str  # as TOML
    defaults: Mapping[str, float]
    formulation: str | None  # the text of the user's file
    solver: object
    options: Mapping[str, object]
    input: BatchInput

    def of_format(self, version: int) -> str:
        return self._first() if version == 1 else self._second()

    def _second(self) -> str:
        """All that decides the answers: neither the version of lotwise nor the cells that pass through."""
        rows, contents = self.input.rows, tomllib.loads(self.problem)
        contents.pop("title", None)
        stated = [contents, self.formulation, self.solver, self.options]
        digest = hashlib.sha256(json.dumps(stated, sort_keys=True, default=repr).encode())
        for index in range(len(rows.table.rows)):
            solved = index not in rows.faults and index not in rows.totals
            digest.update(repr(sorted(rows.values(index).items()) if solved else None).encode())
        return digest.hexdigest()

    def _first(self) -> str:
        """Format 1 hashes a pickle of the whole table, as the first release held it."""
        given, used = self.input, dict[int, str]()
        if given.rows.formulas:
            return ""
        table = Table([], [[]])
        if given.source is not None:
            table = open_table(given.source, Headings(given.parameters, given.fixed), given.reading)
            used = {column: name for column, name in given.rows.used.items() if name not in given.axes}
            self._read_as_first(table, used)
            _restore_empty_columns(table)
        if given.axes:
            used |= dict(enumerate(given.axes, len(table.columns)))
            table.columns += given.axes
            table.rows = [[*row, *point] for row in table.rows for point in itertools.product(*given.axes.values())]
        cells = hashlib.sha256(pickle.dumps((table.columns, used, table.rows), 4)).hexdigest()
        parts = (FIRST_RELEASE, self.problem, self.formulation, self.solver, self.options, cells)
        return hashlib.sha256(repr(parts).encode()).hexdigest()

    def _read_as_first(self, table: Table, used: Mapping[int, str]) -> None:
        def known(cell: object) -> bool:
            return type(cell) is str and split_currency(cell.strip())[1] in FIRST_CURRENCIES

        width = len(table.columns)
        texts = (row[column] for row in table.rows for column in used if known(row[column]))
        numerals = Numerals(texts, table.decimal, self.input.reading.decimal)
        for row in table.rows:
            if len(row) > width:
                row[width - 1 :] = [",".join(map(str, row[width - 1 :]))]
                continue
            for column, name in used.items():
                cell = row[column]
                try:
                    value = numerals.read(cell) if known(cell) else stored_number(cell)
                except InputError:  # the first release refused this table, so any fingerprint will differ
                    return
                row[column] = self.defaults[name] if is_blank(cell) else cell if value is None else value


def _restore_empty_columns(table: Table) -> None:
    """The first release kept the empty columns before a remark to the right of a workbook's header."""
    last = re.fullmatch(r"column_(\d{1,5})", table.columns[-1])
    if not last or int(last[1]) <= len(table.columns):
        return
    places = list(range(len(table.columns)))
    for column in reversed(places):
        unheaded = re.fullmatch(r"column_(\d{1,5})", table.columns[column])
        if not unheaded:
            break
        places[column] = int(unheaded[1]) - 1
    columns = {place: column for column, place in enumerate(places)}
    every = range(places[-1] + 1)
    if len(every) * len(table.rows) <= MOST_CELLS:
        table.columns = [table.columns[columns[at]] if at in columns else f"column_{at + 1}" for at in every]
        table.rows = [[row[columns[at]] if at in columns else None for at in every] for row in table.rows]
