"""What is behind a `Problem` that has items."""

import copy
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import NoReturn

import pyomo.environ as pyo

from lotwise.core.loaded import LoadedProblem
from lotwise.errors import InputError, located
from lotwise.files.documents import check_keys
from lotwise.formulations.items.joint import build_joint
from lotwise.formulations.items.several import FACTOR, KINDS, Several
from lotwise.formulations.phased.statement import restated_document
from lotwise.formulations.toolkit.declarations import by_name, number
from lotwise.formulations.toolkit.formulation import Shape
from lotwise.formulations.toolkit.registry import UserCode
from lotwise.solve.attempts import Settings
from lotwise.solve.engine import Answer
from lotwise.solve.items.joint import Joint, fitted, model_of
from lotwise.solve.items.verdict import ItemsAnswer, elasticity, solve_built, solve_items
from lotwise.solve.models import Models
from lotwise.solve.result import SolveError

from .table import KEYS, read_items


class LoadedItems(LoadedProblem):
    """`models` are those of one item, and `document` is the file without its table."""

    has_items = True

    def __init__(self, document: Mapping[str, object], origin: str, source: UserCode | None) -> None:
        self.origin, self.source, self.edits = origin, source, ()
        with located(origin):
            kind = KINDS.get(str(document.get("model")))
            if kind is None:
                raise InputError('only a problem with model = "cycle" or model = "equations" can have items.')
            if "items" not in document:
                raise InputError('[shared] is for several items. Add a line such as items = "stock.csv" at the top.')
            tables = ("options", "parameters", "shared", *kind.tables)
            check_keys(document, ("model", "variant", "title", *KEYS, *kind.keys), tables)
            model = restated_document({k: x for k, x in document.items() if k not in (*KEYS, "parameters")}, {})
            stated = copy.deepcopy(dict(document.get("parameters", {})))  # type: ignore[call-overload]
            factors = {name: stated.pop(name) for name in list(stated) if str(name).startswith(FACTOR)}
            self.document = model | ({"parameters": stated} if stated else {})
            self.table = read_items(document, self.document, Path(origin).parent)
            self.several = Several(self.document, self.table.numbers(), self.table.labels, self.table.headings)
            self.models = Models(self.several.item)
            self.p = self.read(self.several.stated | by_name(factors, self.several.parameters, "parameter"))
        self._joint: tuple[Answer, Joint] | None = None

    @property
    def formulation(self) -> Several:
        return self.several

    @property
    def table_path(self) -> Path | None:
        return self.table.path

    def replace(self, /, **changes: object) -> LoadedProblem:
        for name in changes.keys() & self.several.columns.keys():
            raise InputError(
                f"{name} comes from the table, with a value an item. Change it there, or scale the whole column "
                f"with a factor such as {FACTOR}{name}=1.1."
            )
        options = {name: changes.pop(name) for name in self.options if name in changes and name not in self.parameters}
        other = copy.copy(self)
        if options:
            other = LoadedItems(self.contents() | {"options": self.options | options}, self.origin, self.source)
        return LoadedProblem.replace(other, **changes)

    def varied(self, name: str) -> str:
        columns = {x.symbol or x.name: x.name for x in self.several.item.parameters if x.name in self.several.columns}
        column = columns.get(name.strip(), name.strip())
        return FACTOR + column if column in self.several.columns else name

    def edited(self, function: object) -> NoReturn:
        raise InputError(
            "edited does not take a problem with items. Edit the model from build(), and pass it to solve."
        )

    def contents(self) -> dict[str, object]:
        """The table is written out, so that the contents stand by themselves."""
        several, parameters = self.several, self.parameters
        stated = several.item.given(several.single) | parameters
        plain = several.item.restated(several.single, SimpleNamespace(**stated))
        contents = copy.deepcopy(self.document)
        for key in (name for name in several.stated if "." in name):
            *tables, word = key.split(".", 2 if key.startswith("costs.other.") else 1)
            inner = contents[tables[0]] if len(tables) == 1 else contents["costs"]["other"]  # type: ignore[index]
            inner[word] = parameters[key]  # type: ignore[index]
        own = {name: plain["parameters"][name] for name in contents.pop("parameters", {})}  # type: ignore[attr-defined]
        own |= {name: x for name, x in parameters.items() if name.startswith(FACTOR) and x != 1}
        return contents | ({"parameters": own} if own else {}) | self.table.keys()

    def __copy__(self) -> "LoadedItems":
        other = object.__new__(LoadedItems)
        vars(other).update(vars(self))
        return other

    def __reduce__(self) -> tuple[type[LoadedProblem], tuple[object, ...]]:
        return LoadedItems, self.statement()

    def expand(self) -> NoReturn:
        raise InputError(f"{self.origin}: a problem with items cannot be expanded. Expand that of one item.")

    def shape(
        self, m: float | None = None, max_m: float | None = None, fix: Mapping[str, object] | None = None
    ) -> Shape:
        if m is not None or max_m is not None:
            raise InputError("m and max_m have no meaning for a problem with items. Leave them out.")
        pins = {x: number(x, y) for x, y in by_name(fix or {}, self.several.values, "shared decision").items()}
        for decision in self.several.shared.decisions:
            if decision.integer and not pins.get(decision.name, 0.0).is_integer():
                raise InputError(f"{decision.name} is {pins[decision.name]:g}. Give a whole number.")
        return Shape(pins=tuple(sorted(pins.items())))

    def answers(
        self,
        rows: Sequence[SimpleNamespace],
        shape: Shape,
        settings: Settings,
        model: pyo.ConcreteModel | None = None,
        certify: bool = False,
    ) -> list[Answer]:
        if certify:
            raise InputError("the optimum of several items cannot be certified. Leave it out: the result has a bound.")
        with self.own_code(), located(self.origin):
            if model is not None:
                answers = [solve_built(self.several, self.models, model, settings)]
            else:
                answers = [solve_items(self.several, self.models, p, dict(shape.pins), settings) for p in rows]
        for answer in answers:
            result, table = answer.result, self.table.beside(answer.result.item_columns, answer.result.item_rows)
            if table.rows and answer.market:  # with the parameters as a factor or an edit has left them
                for name, heading in self.table.headings.items():
                    place = self.table.table.columns.index(heading)
                    for row, value in zip(table.rows, answer.market.unpriced[name].tolist()):
                        row[place] = value
                result.item_columns, result.item_rows = table.columns, table.rows
        return list(answers)

    def build(self, m: int | None = None, *, max_m: int | None = None) -> pyo.ConcreteModel:
        """The model of the optimum's cases. If the limits cannot be met it is that of the items without them."""
        (answer,) = self.answers([self.p], self.shape(m, max_m), Settings())
        assert isinstance(answer, ItemsAnswer) and answer.market
        if answer.plan is None or answer.plan.unsolved:
            raise SolveError(answer.result)
        starts = [fitted(answer.market, option, roomy=True) for option in answer.plan.chosen]
        return build_joint(self.several, self.p, answer.plan.offer.decided, starts)

    def elasticity(self, answer: Answer, name: str) -> float:
        assert isinstance(answer, ItemsAnswer) and answer.market and answer.plan
        if self._joint is None or self._joint[0] is not answer:
            starts = [answer.market.options.start(option) for option in answer.plan.chosen]
            self._joint = answer, model_of(answer.market, answer.plan, {}, starts)
        return elasticity(answer, name, self._joint[1])
