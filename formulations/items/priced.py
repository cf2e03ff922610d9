"""One item by itself: the shared decisions are given, and it pays a price for its share of each total."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from lotwise.errors import InputError

from ..cycle import Cycle
from ..equations import Equations
from ..phased.described import Described
from ..phased.description import Description


@dataclass(frozen=True)
class Terms:
    """The names of what was added to the item's problem."""

    charge: str  # the cost
    prices: Mapping[str, str]  # the parameter that prices each share
    ranges: Mapping[str, tuple[str, str]]  # the parameters for each shared decision's min and max


class Priced(Described):
    """A shared decision stays a variable, held by its range, so that a case's constraints on it are in the model."""

    def __init__(self, document: Mapping[str, object], added: Terms) -> None:
        self.added = added
        super().__init__(document)

    def adjusted(self, description: Description, use: object) -> Description:
        """The charge is added to the objective as it stands, so it is multiplied by what the costs are divided by."""
        description = super().adjusted(description, use)
        trees, added = description.trees, self.added
        for share in added.prices.keys() - description.definitions.keys():
            raise InputError(
                f"definitions.{share}: the formula in total changes within a cycle. Use an integral or a peak of it."
            )
        parts = [trees.apply("*", trees.name(price), description.definitions[x]) for x, price in added.prices.items()]
        description.costs[added.charge] = trees.apply("*", trees.total(parts), description.per)
        description.definitions.pop(f"{added.charge}_cost", None)  # a cycle's name for the stand-in that it replaces
        description.variables = [replace(x, after=None) if x.name in added.ranges else x for x in description.variables]
        return description


class PricedCycle(Priced, Cycle):
    pass


class PricedEquations(Priced, Equations):
    pass
