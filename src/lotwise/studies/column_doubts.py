"""The columns that may have been meant otherwise, and the options that would settle them all."""

import re
from collections.abc import Collection
from dataclasses import dataclass, field

from . import vocabulary
from .column_plan import Plan
from .headings import Headings
from .vocabulary import PER_YEAR, is_money, is_rate


@dataclass
class Doubts:
    """`columns` and `keep` are what to add to the user's options. The table cannot be solved while it is `unsafe`."""

    findings: list[str] = field(default_factory=list)
    columns: dict[str, str] = field(default_factory=dict)
    keep: list[str] = field(default_factory=list)
    unsafe: bool = False


def find_doubts(plan: Plan, headings: Headings, given: Collection[str]) -> Doubts:
    """`given` are the parameters that come from elsewhere."""
    review = _Review(plan, headings)
    review.percentages()
    review.other_spellings({*given, *plan.sources})
    review.unusable()
    review.periods()
    return review.doubts


class _Review:
    def __init__(self, plan: Plan, headings: Headings) -> None:
        self.plan, self.headings, self.names = plan, headings, plan.table.columns
        self.doubts = Doubts()
        self.proposed: dict[str, int] = {}  # the column that each proposal is about
        self.settled: set[int] = set()  # the columns that the proposals read

    def _say(self, column: int, finding: str, unsafe: bool) -> None:
        self.doubts.findings.append(f"'{self.names[column]}' {finding}")
        self.doubts.unsafe |= unsafe

    def _keep(self, column: int, finding: str) -> None:
        self._say(column, finding, unsafe=True)
        self.doubts.keep.append(self.names[column])

    def _propose(self, name: str, column: int, text: str) -> None:
        self.doubts.columns[name], self.proposed[name] = text, column
        self.settled.add(column)

    def _share(self, column: int) -> str:
        return f"[{self.names[column]}]/100" if self.plan.in_hundredths(column) else f"[{self.names[column]}]"

    def _price(self) -> int | None:
        ranks = {column: vocabulary.price_rank(heading) for column, heading in enumerate(self.names)}
        prices = [(rank, x) for x, rank in ranks.items() if rank is not None and self.plan.holds_numbers(x)]
        return min(prices)[1] if prices else None

    def _share_of_price(self, name: str, column: int, unsafe: bool) -> None:
        price = self._price()
        formula = f"{self._share(column)}*[{'Unit Price' if price is None else self.names[price]}]"
        finding = f"is a percentage, and {name} is {self.plan.parameters[name].unit}. Multiply by a price: {formula}."
        if price is None:
            finding += " No column looks like a price, so put its heading or a number in place of [Unit Price]."
        else:
            self.settled.add(price)
        self._say(column, finding, unsafe)
        self._propose(name, column, formula)

    def percentages(self) -> None:
        """A share is neither money nor a quantity, and 20 under a heading with % is not 20."""
        for name, column in self.plan.plain().items():
            parameter = self.plan.parameters[name]
            if is_money(parameter) and self.plan.is_percentage(column):
                self._share_of_price(name, column, unsafe=True)
            elif parameter.unit.startswith("quantity") and self.plan.is_percentage(column):
                finding = f"is a percentage, and {name} is {parameter.unit}. Give a formula that multiplies it."
                self._keep(column, finding)
            elif self.plan.in_hundredths(column) and not vocabulary.says_percent(name):
                self._say(column, f"is in percent, but its cells have no % sign: {name} may be a hundredth.", True)
                self._propose(name, column, self._share(column))

    def other_spellings(self, given: Collection[str]) -> None:
        """A heading that nearly spells a parameter is unsafe. One that may mean it in other words is only named."""
        plan = self.plan
        spare = [x for x in plan.spare() if x not in plan.rivals and not self.headings.fixed_key(self.names[x])]
        near = {x: self.headings.near_miss(self.names[x]) for x in spare if self.headings.recognise(self.names[x])}
        numeric = [x for x in spare if plan.holds_numbers(x) and not vocabulary.says_statistic(self.names[x])]
        for name, parameter in plan.parameters.items():
            if name in given:
                continue
            close = [x for x in near if near[x] == name and x not in self.settled]
            meant = [x for x in numeric if vocabulary.may_mean(self.names[x], parameter) and x not in self.settled]
            candidates = sorted({*meant, *close} & {*numeric}, key=lambda x: self._rank(x, meant))
            if not candidates:
                for column in close:
                    self._keep(column, f"is close to the parameter {name}, but does not seem to hold its values.")
                continue
            best, *others = candidates
            is_share = plan.is_percentage(best) or (vocabulary.says_rate(self.names[best]) and is_rate(parameter))
            if is_money(parameter) and is_share:
                self._share_of_price(name, best, bool(close))
            else:
                self._say(best, f"is close to the parameter {name}." if best in close else f"may be {name}.", False)
                self._propose(name, best, self._share(best) if plan.in_hundredths(best) else self.names[best])
            for column in sorted({*others, *close} - {best}):
                self._say(column, f"may be {name} instead.", False)
            self.doubts.unsafe |= bool(close)

    def _rank(self, column: int, meant: Collection[int]) -> tuple[bool, bool, bool, int]:
        heading = self.names[column]
        yearly = vocabulary.period(heading) in (None, "year")
        return column not in meant, self.plan.is_percentage(column) or vocabulary.says_rate(heading), not yearly, column

    def unusable(self) -> None:
        plan = self.plan
        for column in plan.spare():
            name, heading = plan.rivals.get(column), self.names[column]
            if column in self.settled:
                continue
            if name and name not in plan.stated and not vocabulary.says_percent(heading):
                first = self.names[plan.plain()[name]]
                finding = f"and '{first}' are two columns for {name}."
                if first == heading:
                    self._say(column, f"{finding} Remove one from the table.", unsafe=True)
                else:
                    self._keep(column, finding)
            elif not name and (key := self.headings.fixed_key(heading)):
                self._keep(
                    column,
                    f"names {key}, which is not a number in the problem, so a row cannot set it. "
                    "Give it a number there, or pass the column through.",
                )

    def periods(self) -> None:
        """Rates must share a unit of time. Where headings name different ones, the proposals are by the year."""
        rates = {name: x for name, x in self.proposed.items() if is_rate(self.plan.parameters[name])}
        periods = {name: vocabulary.period(self.names[column]) for name, column in rates.items()}
        for name, column in rates.items():
            if periods[name] is None and self.doubts.columns[name] != self.names[column]:
                periods[name] = "year"  # as a carrying charge is quoted
        mixed = len(set(periods.values()) - {None}) > 1
        for name, period in periods.items():
            if period is None or period == "year":
                continue
            column, text = rates[name], self.doubts.columns[name]
            yearly = f"{PER_YEAR[period]}*{f'[{text}]' if text == self.names[column] else text}"
            if mixed:
                self.doubts.columns[name] = yearly
            advice = "This makes it yearly" if mixed else "If the others are yearly, give"
            self._say(column, f"is per {period}, and all rates must share one unit of time. {advice}: {yearly}.", False)


def cautions(plan: Plan) -> list[str]:
    """What is odd about the columns that the user named."""
    names, found = plan.table.columns, []
    for name, formula in plan.formulas().items():
        if not re.search(r"100|0\.01|1e-0?2", formula.text):
            found += [
                f"'{names[column]}' has no % signs, so 20 in it is read as 20 for {name}. "
                f"If that means 20%, write [{names[column]}]/100."
                for column in formula.columns.values()
                if plan.in_hundredths(column)
            ]
    for column, name in plan.rivals.items():
        found.append(f"'{names[column]}' is only passed through, since {name} is taken from elsewhere in the table.")
    return found
