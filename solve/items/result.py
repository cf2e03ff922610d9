"""The answer to a problem with items."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NoReturn

from lotwise.errors import InputError

from ..display import Summary
from ..result import Result, strict

if TYPE_CHECKING:
    import pandas as pd


@dataclass(repr=False)
class ItemsResult(Result):
    """`values` has the shared decisions. `limits` has each shared limit's two sides and its shadow price.

    By the items' own searches, no plan beats `bound`. It is the objective, unless the prices leave a gap.
    """

    limits: dict[str, dict[str, float]] = field(default_factory=dict)
    bound: float | None = None
    item_columns: list[str] = field(default_factory=list)
    item_rows: list[list[object]] = field(default_factory=list)

    @property
    def items(self) -> "pd.DataFrame":
        """A row an item: the table's columns, the item's objective and values, and its share of each total."""
        import pandas as pd

        return pd.DataFrame(self.item_rows, columns=self.item_columns)

    def hessian(self) -> NoReturn:
        from ..curvature import NoHessian

        raise NoHessian("There is no Hessian of several items together. Solve one item by itself to get its own.")

    def trajectory(self, points: int = 40) -> NoReturn:
        raise InputError("each item has its own course of stock. Solve one item by itself to get it.")

    def to_dict(self) -> dict[str, Any]:
        rows = [dict(zip(self.item_columns, map(_plain, row))) for row in self.item_rows]
        return super().to_dict() | strict({"limits": self.limits, "bound": self.bound, "items": rows})

    def _summary(self) -> Summary:
        summary = super()._summary()
        limits = [(name, f"{x['left']:.8g}", f"against {x['right']:.8g}") for name, x in self.limits.items()]
        summary.sections.insert(2, ("Shared limits", limits))
        return summary


def _plain(cell: object) -> object:
    """A date or the like becomes text."""
    return cell if cell is None or isinstance(cell, str | int | float) else str(cell)
