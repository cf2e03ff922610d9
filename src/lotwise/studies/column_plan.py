"""Which columns of a table give which parameters."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import islice

from lotwise.errors import InputError, located
from lotwise.files.numerals import rough_number
from lotwise.files.table import Table, is_blank
from lotwise.formulations.toolkit.declarations import Parameter, by_name

from .column_formulas import ColumnFormula, read_column
from .headings import Headings
from .vocabulary import says_label, says_percent

SAMPLE = 200  # cells that show whether a column holds numbers


@dataclass
class Plan:
    """`sources` has a parameter's column or formula. `stated` are the parameters for which the user named one."""

    table: Table
    parameters: dict[str, Parameter]
    kept: set[int]
    sources: dict[str, int | ColumnFormula] = field(default_factory=dict)
    stated: set[str] = field(default_factory=set)
    rivals: dict[int, str] = field(default_factory=dict)  # columns that spell a parameter which another gives

    def plain(self) -> dict[str, int]:
        return {name: source for name, source in self.sources.items() if isinstance(source, int)}

    def formulas(self) -> dict[str, ColumnFormula]:
        return {name: source for name, source in self.sources.items() if not isinstance(source, int)}

    def read(self) -> set[int]:
        """The columns that some parameter is taken from."""
        return {*self.plain().values(), *(x for formula in self.formulas().values() for x in formula.columns.values())}

    def spare(self) -> list[int]:
        """The columns that are not read, and of which the user has said nothing."""
        return sorted(set(range(len(self.table.columns))) - self.read() - self.kept)

    def _sample(self, column: int) -> list[object]:
        return list(islice((row[column] for row in self.table.rows if not is_blank(row[column])), SAMPLE))

    def holds_numbers(self, column: int) -> bool:
        sample = self._sample(column)
        return 2 * sum(rough_number(cell) is not None for cell in sample) > len(sample)

    def holds_labels(self, column: int) -> bool:
        """Whether the column's numbers are only codes."""
        padded = (cell for cell in self._sample(column) if isinstance(cell, str) and cell.isdigit() and len(cell) > 1)
        return says_label(self.table.columns[column]) or any(cell.startswith("0") for cell in padded)

    def has_percent_signs(self, column: int) -> bool:
        cells = (row[column] for row in self.table.rows)
        signed = (cell for cell in cells if type(cell) is str and "%" in cell)
        return column in self.table.percentages or any(rough_number(cell) is not None for cell in signed)

    def is_percentage(self, column: int) -> bool:
        return says_percent(self.table.columns[column]) or self.has_percent_signs(column)

    def in_hundredths(self, column: int) -> bool:
        """Whether 20 stands for 20% in the column: its heading says so, and its cells do not."""
        if not says_percent(self.table.columns[column]) or self.has_percent_signs(column):
            return False
        return any((rough_number(cell) or 0) > 1 for cell in self._sample(column))


def plan_columns(
    table: Table, parameters: Sequence[Parameter], headings: Headings, stated: Mapping[str, str], keep: Collection[str]
) -> Plan:
    """What the user `stated` comes first. Any other column that spells a parameter gives it, unless it is kept."""
    kept = {index for index, heading in enumerate(table.columns) if heading in keep}
    plan = Plan(table, {parameter.name: parameter for parameter in parameters}, kept)
    for name, text in by_name(stated, parameters, "parameter").items():
        with located(f"the column for {name}"):
            if not isinstance(text, str):
                raise InputError(f"{text!r:.60} is not text. Give a heading or a formula, in quotes.")
            plan.sources[name] = read_column(text if text in table.columns else text.strip(), table.columns)
        plan.stated.add(name)
    settled, in_formulas = kept | set(plan.plain().values()), plan.read()
    spelled = {
        i: x for i, heading in enumerate(table.columns) if i not in settled and (x := headings.parameter(heading))
    }
    for index in sorted(spelled, key=lambda index: says_percent(table.columns[index])):  # Holding before Holding %
        if spelled[index] not in plan.sources:
            plan.sources[spelled[index]] = index
        elif index not in in_formulas:
            plan.rivals[index] = spelled[index]
    return plan
