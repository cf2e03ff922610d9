"""The tables that a paper prints: parameters, the optimum, its cases, its Hessian, a schedule and sensitivities."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lotwise.core.loaded import LoadedProblem, Solver, SolverOptions
from lotwise.errors import InputError, unknown
from lotwise.formulations.composed.base import Composed
from lotwise.formulations.items.several import Several
from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.declarations import Value, by_name
from lotwise.formulations.toolkit.symbols import as_printed, maths_name, with_index
from lotwise.solve.course import without_noise
from lotwise.solve.curvature import Hessian, NoHessian
from lotwise.solve.items.result import ItemsResult
from lotwise.solve.models import pinned_value
from lotwise.solve.result import Result, course_of, shown_values
from lotwise.solve.wording import binding_in_words
from lotwise.studies.rows import result_columns
from lotwise.studies.sensitivity import CHANGES, Sensitivity

from .item_tables import item_cells, limit_cells, parameter_rows
from .printing import DIGITS, Numeral, PaperTable, Symbol, numeral, numerals

TABLES = ("parameters", "optimum", "limits", "items", "cases", "hessian", "schedule", "sensitivity", "changes")
MOST_DIGITS = 12
LARGEST_MATRIX = 6  # variables; of a larger Hessian only the extreme eigenvalues are printed
MOST_MINORS = 3  # of more variables, they grow too long for a column
REPEATED = 1e-9  # columns that differ by less, relatively, are one
STATIONARY = 1e-7  # an elasticity of the objective below this is a derivative of 0 but for rounding
Columns = dict[str, list[float]]


def names_in(given: Iterable[str] | None) -> list[str] | None:
    """A list of names, which may be one text with commas."""
    if given is None:
        return None
    return [str(name).strip() for name in (given.split(",") if isinstance(given, str) else given) if str(name).strip()]


def title_of(problem: LoadedProblem) -> str:
    return str(problem.document.get("title") or problem.origin.replace("\\", "/").rpartition("/")[2])


class Tables:
    """Each table is made when it is asked for, and is None if the problem has nothing to put in it."""

    def __init__(
        self,
        problem: LoadedProblem,
        digits: int | None = None,
        columns: Iterable[str] | None = None,
        parameters: Iterable[str] | None = None,
        changes: Iterable[float | str] = CHANGES,
        solver: Solver = None,
        options: SolverOptions = None,
    ) -> None:
        digits = DIGITS if digits is None else digits
        if isinstance(digits, bool) or digits not in range(1, MOST_DIGITS + 1):
            raise InputError(f"digits is {digits!r:.40}. Give a whole number from 1 to {MOST_DIGITS}.")
        self.problem, self.formulation, self.digits = problem, problem.formulation, int(digits)
        self._study, self._solver = (names_in(parameters), changes), (solver, options)
        self.symbols = self.formulation.latex_symbols()
        self.symbols["true_objective"] = with_index(self.symbols["objective"], r"\mathrm{true}")
        self.chosen = self._chosen(names_in(columns))

    def _chosen(self, names: list[str] | None) -> list[str] | None:
        if names is None:
            return None
        declared = {x.name: x for x in self.formulation.values}
        columns = (declared.get(name) or Value(name, "", "") for name in result_columns(self.problem)[1:-1])
        known = as_printed(columns, self.symbols)
        if not names:
            raise InputError(f"no column is named. Choose from: {', '.join(x.name for x in known)}.")
        return list(by_name(dict.fromkeys(names), known, "column"))

    @cached_property
    def result(self) -> Result:
        """With every case solved that the search meets. Only a model that is made from a description has cases."""
        problem, (solver, options) = self.problem, self._solver
        if not isinstance(self.formulation, Described):
            return problem.solve(solver=solver, solver_options=options)
        result: Result = problem.solved(replace(problem.settings(solver, options), every_case=True)).result
        return result

    @cached_property
    def study(self) -> Sensitivity:
        return Sensitivity(self.problem, *self._study, *self._solver)

    def named(self, names: Iterable[str] | None = None) -> dict[str, PaperTable]:
        """These tables, or all that the problem has."""
        wanted = names_in(names)
        for name in (name for name in wanted or () if name not in TABLES):
            raise unknown("table", name, TABLES)
        made = {name: getattr(self, name)() for name in wanted or TABLES}
        for name in (name for name in wanted or () if made[name] is None):
            raise InputError(f"this problem has no table of {name}. Leave it out.")
        return {name: table for name, table in made.items() if table}

    def symbol(self, name: str) -> Symbol:
        stem, _, index = name.rstrip("]").partition("[")
        latex = self.symbols.get(stem) or maths_name(stem)
        return Symbol(name, with_index(latex, index) if index else latex)

    def _table(
        self, kind: str, caption: str, columns: list[str], rows: list[list[str]], notes: Sequence[str] = ()
    ) -> PaperTable:
        """Without the columns that are empty."""
        slug = re.sub(r"[^a-z0-9]+", "-", re.sub(r"\.(toml|ya?ml|json)$", "", title_of(self.problem).lower()))
        kept = [place for place in range(len(columns)) if any(row[place] for row in rows)]
        return PaperTable(
            caption,
            f"tab:{slug.strip('-')[:40] or 'model'}-{kind}",
            [columns[place] for place in kept],
            [[row[place] for place in kept] for row in rows],
            list(notes),
        )

    def _distinct(self, columns: Columns, symbols: Mapping[str, Symbol] | None = None) -> dict[Symbol, str]:
        """A heading for each column to print, with the column's name. Columns that are equal share a heading."""
        groups: list[list[str]] = []
        for name in columns if symbols or self.chosen is None else (x for x in self.chosen if x in columns):
            same = (x for x in groups if np.allclose(columns[x[0]], columns[name], REPEATED, 0, equal_nan=True))
            group = next(same, None) if symbols or self.chosen is None else None
            if group is None or not np.nan_to_num(columns[name]).any():
                groups.append(group := [])
            group.append(name)
        headings = {}
        for group in groups:
            latex = dict.fromkeys((symbols[name] if symbols else self.symbol(name)).latex for name in group)
            headings[Symbol(" = ".join(group), " = ".join(latex))] = group[0]
        return headings

    def parameters(self, values: Mapping[str, float] | None = None) -> PaperTable | None:
        values = values or self.problem.parameters
        rows = [
            [self.symbol(x.name), x.meaning, numeral(values[x.name], 10), x.unit] for x in self.formulation.parameters
        ]
        if isinstance(self.formulation, Several):
            rows = parameter_rows(self.formulation, values, self.symbol)
        return self._table("parameters", "Parameters", ["symbol", "meaning", "value", "unit"], rows) if rows else None

    def variables(self) -> PaperTable | None:
        own = self.formulation.own_values if isinstance(self.formulation, Several) else []
        declared = [
            *self.formulation.values,
            *own,
            *(replace(x, name=f"{x.name}[i]") for x in self.formulation.sequences),
        ]
        rows = [[self.symbol(x.name), x.meaning, _unit(x)] for x in declared if x.meaning]
        return self._table("variables", "Variables", ["symbol", "meaning", "unit"], rows) if rows else None

    def optimum(self) -> PaperTable:
        result, digits, values = self.result, self.digits, shown_values(self.result)
        aim = self.formulation.objective_name()
        rows = [
            [self.symbol(x.name), x.meaning, numeral(values[x.name], digits), _unit(x)] for x in self.formulation.values
        ]
        rows += [
            ["", name.replace("_", " "), numeral(x, digits), ""] for name, x in without_noise(result.costs).items()
        ]
        rows.append([self.symbol("objective"), f"total {aim}", numeral(result.objective, digits), ""])
        notes = [f"Case: {result.case}."] if result.case else []
        for name, price in result.shadow_prices.items():
            notes.append(
                f"Binding, with a shadow price of {numeral(price, digits)}: {binding_in_words(name, self.formulation)}."
            )
        columns = ["symbol", "meaning", "value", "unit"]
        return self._table("optimum", "The optimal policy", columns, rows, [*notes, *result.warnings])

    def limits(self) -> PaperTable | None:
        if not (isinstance(self.result, ItemsResult) and self.result.limits):
            return None
        note = "A shadow price is the change in the objective for each unit by which the limit is raised."
        return self._table("limits", "The shared limits", *limit_cells(self.result, self.digits), [note])

    def items(self) -> PaperTable | None:
        if not (isinstance(self.result, ItemsResult) and isinstance(self.formulation, Several)):
            return None
        names = ("objective", *self.formulation.columns, *(x.name for x in self.formulation.own_values))
        given = self.result.item_columns.index("objective")
        cells = item_cells(self.result, {name: self.symbol(name) for name in names}, given, self.digits)
        return self._table("items", "The items", *cells)

    def cases(self) -> PaperTable | None:
        cases = self.result.cases
        if not cases:
            return None
        columns = {"objective": [x.objective for x in cases]} | {
            n: [x.values[n] for x in cases] for n in cases[0].values
        }
        headings = self._distinct(columns)
        figures = [numerals(columns[name], self.digits) for name in headings.values()]
        rows = [[str(i + 1), *(column[i] for column in figures), x.remark] for i, x in enumerate(cases)]
        notes = [f"Case {number}: {x.case}." for number, x in enumerate(cases, 1)]
        notes.append(
            "The best case is first. A case is left out if the search met no feasible policy or no optimum in it."
        )
        return self._table("cases", "The optimum of each case", ["case", *headings, "which is"], rows, notes)

    def hessian(self) -> PaperTable | None:
        if self.problem.has_items:
            return None
        caption = f"The Hessian of the {self.formulation.objective_name()} at the optimum"
        try:
            found = self.result.hessian()
        except NoHessian as reason:
            return self._table("hessian", caption, [], [], [str(reason)])
        count, digits, notes = len(found.names), self.digits, self._verdict(found)
        eigenvalues = found.eigenvalues.tolist()
        if found.definiteness == "singular":
            eigenvalues = list(without_noise({str(i): x for i, x in enumerate(eigenvalues)}).values())
        if count > LARGEST_MATRIX:
            rows = [["smallest", numeral(eigenvalues[0], digits)], ["largest", numeral(eigenvalues[-1], digits)]]
            stems = ", ".join(dict.fromkeys(name.partition("[")[0] for name in found.names))
            notes.insert(0, f"It has a row for each of {count} variables: {stems}.")
            return self._table("hessian", caption, ["eigenvalue", "value"], rows, notes)
        policy, symbols = course_of(self.result).policy, [self.symbol(name) for name in found.names]
        sizes = np.array([abs(pinned_value(policy, name)) or math.inf for name in found.names])
        slopes = np.where(np.abs(found.gradient) < STATIONARY * abs(self.result.objective) / sizes, 0, found.gradient)
        figures = [*zip(symbols, found.matrix), ("gradient", slopes), ("eigenvalues", eigenvalues)]
        minors = [np.linalg.det(found.matrix[:size, :size]) for size in range(1, count + 1)]
        figures += [("leading minors", minors)] if 1 < count <= MOST_MINORS else []
        rows = [[name, *(numeral(x, digits) for x in row)] for name, row in figures]
        return self._table("hessian", caption, ["", *symbols], rows, notes)

    def _verdict(self, found: Hessian) -> list[str]:
        result, whole = self.result, self.formulation.whole_numbers
        wanted, kind = ("positive", "minimum") if result.sense == "min" else ("negative", "maximum")
        verdict = f"The Hessian is {found.definiteness}"
        if result.binding:
            verdict += (
                ". Constraints bind here, so the gradient need not be 0, nor the Hessian definite. "
                "The second-order conditions were confirmed along the binding constraints"
            )
        elif found.definiteness == f"{wanted} definite":
            verdict += f", so this stationary point is a strict local {kind}"
        others = "The other variables follow from the model's equations"
        return [f"{verdict}.", f"{others}, and {', '.join(whole)} is held at its best." if whole else f"{others}."]

    def schedule(self) -> PaperTable | None:
        formulation = self.formulation
        if not formulation.horizon:
            return None
        cycles = course_of(self.result).schedule()
        columns = {name: [row[name] for row in cycles] for name in cycles[0] if name != "cycle"}
        columns = {name: column for name, column in columns.items() if any(column) or name == "start"}
        own = {"start": "cycle_end[i-1]", "end": "cycle_end[i]"} if "cycle_end" in self.symbols else {}
        quantities = {"length": "cycle_length"} | {name: name for name in ("lot_size", "max_stock", "max_backlog")}
        own |= {column: f"{name}[i]" for column, name in quantities.items() if name in self.symbols}
        if isinstance(formulation, Composed):
            own |= {f"{phase}_end": f"{time}[i]" for phase, time in formulation.assumptions.end_of.items()}
        headings = self._distinct(columns, {name: self.symbol(own.get(name, name)) for name in columns})
        figures = [numerals(columns[name], self.digits) for name in headings.values()]
        rows = [[Numeral(number), *row] for number, row in enumerate(zip(*figures), 1)]
        return self._table("schedule", "The optimal schedule", [Symbol("cycle", "i"), *headings], rows)

    def _studied(self) -> tuple[list[list[str]], Columns, dict[Symbol, str]]:
        """The leading cells of each row after the base, the figures with the base's first, and their headings."""
        records = list(self.study.table.records())
        leads = [[self.symbol(x["parameter"]), Numeral(f"{x['change_percent']:+g}%")] for x in records]
        columns = {name: [base, *(row[name] for row in records)] for name, base in self.study.figures.items()}
        return leads, columns, self._distinct(columns)

    def _statuses(self) -> list[str]:
        return [row["status"] if math.isnan(row["objective"]) else "" for row in self.study.table.records()]

    def sensitivity(self) -> PaperTable | None:
        if not self.problem.parameters:
            return None
        leads, columns, headings = self._studied()
        figures = zip(*(numerals(columns[name], self.digits) for name in headings.values()))
        rows = [[*lead, *row, x] for lead, row, x in zip([["base", ""], *leads], figures, ["", *self._statuses()])]
        columns_ = ["parameter", "change", *headings, "status"]
        table = self._table(
            "sensitivity", "Optimal values when one parameter changes", columns_, rows, self.study.notes()
        )
        return replace(table, grouped=True)

    def changes(self) -> PaperTable | None:
        if not self.problem.parameters:
            return None
        (leads, _, headings), rows, decimals = self._studied(), list[list[str]](), max(self.digits - 4, 0)
        for lead, record, status in zip(leads, self.study.table.records(), self._statuses()):
            percent = (record[f"{name}_change_percent"] for name in headings.values())
            first = (not rows or rows[-1][0] != lead[0]) and math.isfinite(record["elasticity"])
            rows.append([*lead, *(Numeral(f"{x:+z.{decimals}f}") if math.isfinite(x) else "" for x in percent), status])
            rows[-1].append(Numeral(f"{record['elasticity']:z.{decimals + 2}f}") if first else "")
        columns = ["parameter", "change", *headings, "status", "elasticity"]
        notes = ["An elasticity is the percentage by which the objective rises when the parameter rises by 1%."]
        return replace(self._table("changes", "Change from the base, in percent", columns, rows, notes), grouped=True)


def _unit(value: Value) -> str:
    return "" if value.unit == "any" else value.unit
