"""Reading the formulas of a statement: its definitions, sums, integrals, peaks, and stocks at a time."""

import ast
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from lotwise.errors import InputError

from ..language.evaluation import Numeric
from ..language.reader import FUNCTIONS, Reader, mentioned, name_of, source, spelling
from ..language.tree import Node, Trees
from .description import Phase
from .statement import Formula, Statement

MOST_TERMS = 10_000  # in all the sums of a model
LARGEST = 200_000  # operations in a formula, once its definitions and sums are written out
DEEPEST = 150  # levels of such a formula; evaluating it takes three Python frames a level
LONGEST_CHAIN = 40  # definitions that each name the next
MOST_READINGS = 400  # integrals over a phase, peaks, and stocks at a time


class _Located(InputError):
    """An error that already names its key."""


class Forms(Reader):
    """`phases` is filled by the caller before any formula that reads the stocks' course is read.

    `counts` has the values of the parameters and the whole numbers, for the limits of sums.
    `renamed` has the parameters whose name in the formulas is not their own.
    """

    functions = (*FUNCTIONS, "integral", "peak", "sum")

    def __init__(self, statement: Statement, counts: Mapping[str, float], renamed: Mapping[str, str]) -> None:
        super().__init__([*statement.numbers, *statement.decisions, *statement.times], Trees())
        self.spellings |= {spelling(name): own for name, own in renamed.items()}
        self.stocks = {spelling(name): name for name in statement.stocks}
        self.definitions = {spelling(name): formula for name, formula in statement.definitions.items()}
        self.counts, self.counted = counts, set[str]()
        self.phases: list[Phase] = []
        self.breaks: list[tuple[str, list[Node]]] = []
        self.in_phase = False  # while a phase's own formulas are read
        self._indices: dict[str, int] = {}
        self._open: list[str] = []  # the keys that are being read
        self._defined: dict[tuple[object, ...], Node] = {}
        self._mentions: dict[str, set[str]] = {}
        self._depths: dict[str, int] = {}
        self._terms, self._readings = 0, set[Node]()

    def read(self, formula: Formula) -> Node:
        with self.at(formula.key):
            node = self.term(formula.syntax)
            if node.size > LARGEST or node.depth > DEEPEST:
                raise InputError(
                    f"with its definitions and sums written out, the formula has {node.size:,} operations in "
                    f"{node.depth} levels. The limits are {LARGEST:,} and {DEEPEST}. Simplify it."
                )
        return node

    @contextmanager
    def at(self, key: str) -> Iterator[None]:
        """Put the key in front of an error, unless it arose in a definition, whose own key says more."""
        self._open.append(key)
        try:
            yield
        except _Located:
            raise
        except InputError as error:
            raise _Located(f"{key}: {error}") from None
        except RecursionError:
            raise _Located(f"{key}: with its definitions, it is nested too deeply. Simplify it.") from None
        finally:
            self._open.pop()

    def number(self, formula: Formula) -> Node:
        """A formula that must be a single number."""
        node = self.read(formula)
        if node.moves:
            stock = min(node.stocks, default="")
            what = f"the stock {stock}" if stock else "t"
            mend = f"{stock}(0), integral({stock}) or peak({stock})" if stock else "integral(..., 0, T), or name a time"
            raise InputError(f"{formula.key}: {what} stands here with no time and outside any integral. Write {mend}.")
        return node

    def known_names(self) -> list[str]:
        return [*self.spellings, *self.definitions, *self.stocks, *self._indices, "t"]

    def name(self, name: str) -> Node:
        if name in self._indices:
            return self.trees.number(self._indices[name])
        if name in self.definitions:
            return self._definition(name)
        if name in self.stocks:
            return self.trees.stock(self.stocks[name])
        return self.trees.time if name == "t" else super().name(name)

    def mentions(self, name: str, chain: tuple[str, ...] = ()) -> set[str]:
        """The names in a definition, and in those that it names."""
        key = self.definitions[name].key
        if name in chain:
            circle = " -> ".join([*chain[chain.index(name) :], name])
            raise _Located(f"{key}: it refers to itself ({circle}). Make it a decision, with a constraint.")
        if len(chain) + self._depths.get(name, 1) > LONGEST_CHAIN:
            raise _Located(f"{key}: definitions name one another more than {LONGEST_CHAIN} deep. Merge some.")
        if name not in self._mentions:
            own = mentioned(self.definitions[name].syntax)
            inner = [self.mentions(other, (*chain, name)) for other in sorted(own) if other in self.definitions]
            self._mentions[name] = own.union(*inner)
            self._depths[name] = 1 + max((self._depths.get(other, 0) for other in own), default=0)
        return self._mentions[name]

    def _definition(self, name: str) -> Node:
        mentions = self.mentions(name)
        indices = [item for item in self._indices.items() if item[0] in mentions]
        key = (name, *indices)
        if key not in self._defined:
            node = self._defined[key] = self.read(self.definitions[name])
            if (node.args or node.reads) and not indices and self.trees.labels.get(node) not in self.definitions:
                self.trees.labels[node] = name
        return self._defined[key]

    def ascending(self, breaks: list[Node]) -> None:
        super().ascending(breaks)
        self.breaks.append((self._open[-1], breaks))

    def call(self, function: str, args: list[ast.expr]) -> Node:
        if function == "sum" and function not in self.stocks:
            return self._sum(args)
        if function not in (*self.stocks, "integral", "peak"):
            if not self.is_built_in(function):
                raise self.unknown_function(function, args, self.stocks)
            node = super().call(function, args)
            if node.op == "switch" and not self._indices:
                self.trees.labels.setdefault(node, f"{function}({', '.join(map(source, args))})")
            return node
        terms = [self.term(arg) for arg in args]
        text = f"{function}({', '.join(map(source, args))})"
        if function in self.stocks and terms == [self.trees.time]:
            return self.name(function)
        if self.in_phase and function in self.stocks and any(term.moves for term in terms):
            raise InputError(f"{text:.60} is a stock at another time than t. Equations with a delay cannot be stated.")
        if self.in_phase:
            user = next(key for key in self._open if not key.startswith("definitions."))
            raise _Located(
                f"{user}: a phase's own formulas cannot use {text:.60}. Put a decision in its place, "
                "and make the two equal under [constraints]."
            )
        allowed = (1, 3) if function == "integral" and function not in self.stocks else (1,)
        if len(terms) not in allowed:
            raise InputError(f"{function} is given {len(terms)} arguments. Give it {' or '.join(map(str, allowed))}.")
        if any(limit.moves for limit in (terms if function in self.stocks else terms[1:])):
            raise InputError(
                f"the time in {text:.60} depends on t or on a stock. For a quantity that builds up over time, "
                "add a stock with that rate."
            )
        if function in self.stocks:
            node = self._level_at(self.stocks[function], self.trees.instant(terms[0]))
        elif function == "integral":
            node = self.integral(terms[0], *map(self.trees.instant, terms[1:]))
        else:
            node = self.peak(terms[0])
        if node.reads and not self._indices:
            self.trees.labels.setdefault(node, text)
        return node

    def _sum(self, args: list[ast.expr]) -> Node:
        if len(args) != 4 or not isinstance(args[1], ast.Name):
            raise InputError("sum takes a term, the name of its index, and two limits, as in sum(1/i, i, 1, n).")
        index = name_of(args[1])
        if index in (*self.known_names(), "e"):
            raise InputError(f"the index {index} of a sum already has a meaning. Choose another name.")
        first, last = (self._whole(limit) for limit in args[2:])
        self._terms += max(last - first + 1, 0)
        if self._terms > MOST_TERMS:
            raise InputError(f"the sums have more than the limit of {MOST_TERMS:,} terms in all. Use a closed form.")
        terms = []
        for value in range(first, max(last, first) + 1):  # the term of an empty sum is read too, for its mistakes
            self._indices[index] = value
            terms.append(self.term(args[0]))
        del self._indices[index]
        return self.trees.total(terms if last >= first else [])

    @np.errstate(all="ignore")
    def _whole(self, limit: ast.expr) -> int:
        node = self.term(limit)
        value = np.nan if node.moves or node.reads or node.names - self.counts.keys() else Numeric(self.counts)(node)
        if not float(value).is_integer():
            raise InputError(
                f"the limit {source(limit):.60} of a sum is not a whole number. Use numbers, whole parameters, "
                "and decisions with integer = true."
            )
        self.counted |= node.names
        return int(value)

    def level(self, phase: int, stock: str, at_end: bool) -> Node:
        return self.trees.node("level", (), (phase, stock, at_end))

    def _reading(self, op: str, args: tuple[Node, ...], value: object) -> Node:
        node = self.trees.node(op, args, value)
        self._readings.add(node)
        if len(self._readings) > MOST_READINGS + 2 * sum(len(phase.rates) for phase in self.phases):
            raise InputError(f"the model has more than the limit of {MOST_READINGS} integrals and levels. Merge some.")
        return node

    def _timeline(self, timeline: int | None) -> tuple[list[int], list[Node]]:
        """The places of a timeline's phases, and the times that bound them."""
        places = [place for place, phase in enumerate(self.phases) if phase.timeline == timeline]
        return places, [self.phases[places[0]].start, *(self.phases[place].end for place in places)]

    def phases_of(self, stocks: frozenset[str]) -> list[int]:
        places = [place for place, phase in enumerate(self.phases) if stocks & phase.rates.keys()]
        if len({self.phases[place].timeline for place in places}) > 1:
            raise InputError(f"the stocks {', '.join(sorted(stocks))} are on different timelines. Take each by itself.")
        return places

    def within(self, place: int, node: Node) -> Node:
        """A formula as it is in one phase: other stocks are 0, and the time is known to lie between its ends."""
        phase, trees = self.phases[place], self.trees
        known = {phase.start: True, phase.end: False}
        if phase.timeline is not None:
            places, ends = self._timeline(phase.timeline)
            known = {end: position <= places.index(place) for position, end in enumerate(ends)}
        absent = {trees.stock(stock): trees.zero for stock in node.stocks - phase.rates.keys()}
        return trees.substitute(node, absent, lambda x: known.get(x.args[1]) if x.args[0] is trees.time else None)

    def _over(self, place: int, integrand: Node) -> Node:
        phase, inner, trees = self.phases[place], self.within(place, integrand), self.trees
        if not inner.moves:
            return trees.apply("*", inner, trees.apply("-", phase.end, phase.start))
        return self._reading("integral", (inner, phase.start, phase.end), place)

    def integral(self, integrand: Node, low: Node | None = None, high: Node | None = None) -> Node:
        trees, own = self.trees, self.phases_of(integrand.stocks)
        if low is None or high is None:
            if not own:
                raise InputError("this integral names no stock, so it needs limits. Write integral(f, 0, T).")
            return trees.total([self._over(place, integrand) for place in own])
        timelines = [self.phases[place].timeline for place in own[:1] or range(len(self.phases))]
        for timeline in dict.fromkeys(line for line in timelines if line is not None):
            places, ends = self._timeline(timeline)
            if low in ends and high in ends:
                return trees.total([self._over(x, integrand) for x in places[ends.index(low) : ends.index(high)]])
        if not own:
            return self._without_stock(integrand, low, high)
        places, ends = self._timeline(timelines[0])
        inside = trees.switch(trees.time, high, True, trees.zero, integrand)
        inside = trees.switch(trees.time, low, True, inside, trees.zero)
        parts = [self._over(place, inside) for place in places]
        outside = trees.substitute(integrand, {trees.stock(stock): trees.zero for stock in integrand.stocks})
        if low not in ends:
            parts.append(self._without_stock(outside, low, trees.smallest(high, ends[0])))
        if high not in ends:
            parts.append(self._without_stock(outside, ends[-1] if low in ends else trees.largest(low, ends[-1]), high))
        return trees.total(parts)

    def _without_stock(self, integrand: Node, low: Node, high: Node) -> Node:
        spans = [(phase.timeline, phase.start, phase.end) for phase in self.phases]
        if not integrand.moves:
            whole = self.trees.apply("*", integrand, self.trees.apply("-", high, low))
        elif (None, low, high) in spans:
            whole = self._over(spans.index((None, low, high)), integrand)
        else:
            self.phases.append(Phase(f"span {1 + sum(span[0] is None for span in spans)}", low, high))
            whole = self._over(len(spans), integrand)
        return self.trees.switch(high, low, False, whole, self.trees.zero)

    def _level_at(self, stock: str, time: Node) -> Node:
        trees, own = self.trees, self.phases_of(frozenset([stock]))
        first, last = self.phases[own[0]], self.phases[own[-1]]
        if time is first.start:
            return self.level(own[0], stock, at_end=False)
        for place in own:
            if time is self.phases[place].end:
                return self.level(place, stock, at_end=True)
        if time in self._timeline(first.timeline)[1]:
            return trees.zero
        inside = trees.switch(time, last.end, False, trees.zero, self._level_within(stock, time, own))
        return trees.switch(time, first.start, True, inside, trees.zero)

    def _level_within(self, stock: str, time: Node, places: list[int]) -> Node:
        """A jump of the stock is a switch, so that a time which ties with it has the level before it."""
        for count, place in enumerate(places[:-1], 1):
            before, opening = self.phases[place], self.phases[place + 1].first.get(stock)
            if opening not in (self.level(place, stock, True), before.last.get(stock)):
                earlier = self._reading("at", (time,), (stock, tuple(places[:count])))
                later = self._level_within(stock, time, places[count:])
                return self.trees.switch(time, before.end, False, later, earlier)
        return self._reading("at", (time,), (stock, tuple(places)))

    def highest(self, node: Node, places: list[int]) -> Node:
        """The largest value that a formula has in these phases."""
        return self._reading("peak", tuple(self.within(place, node) for place in places), tuple(places))

    def peak(self, node: Node) -> Node:
        trees, places = self.trees, self.phases_of(node.stocks)
        if not places:
            raise InputError("peak needs a stock, as in peak(I), or peak(-I) for the largest backlog.")
        stock = min(node.stocks)
        wanted = {trees.stock(stock): 1, trees.negative(trees.stock(stock)): -1}.get(node)
        if wanted is None:
            return self.highest(node, places)
        # A stock is 0 outside its phases, so neither its largest level nor its largest backlog is below 0.
        places = [place for place in places if self.phases[place].signs[stock] != -wanted]
        if any(self.phases[place].signs[stock] == wanted for place in places):
            return self.highest(node, places)
        return trees.largest(self.highest(node, places), trees.zero) if places else trees.zero
