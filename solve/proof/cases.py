"""Layouts that together hold every feasible policy of a region, made from the description alone.

A layout's model may hold more than its own policies, since it keeps a stock's sign, and any other bound that holds
throughout a phase, at the ends of pieces only. That can only lower its bound, so a proof stays sound.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import combinations, islice, product

from lotwise.formulations.language.calculus import derivative
from lotwise.formulations.language.tree import Node, has_root, is_date, moving_part, walk
from lotwise.formulations.phased.description import Description, Relation
from lotwise.formulations.phased.layout import Layout, Piece
from lotwise.formulations.toolkit.mesh import Mesh

from .intervals import ZERO, minus
from .region import AtEdge, Region

MOST_CASES = 1000  # each takes a solver a tenth of a second or more
Signs = dict[Node, int]
Pieces = tuple[Piece, ...]


class Uncovered(Exception):
    """The cases cannot all be listed. The argument says why."""


def limited(cases: Iterable[Layout]) -> list[Layout]:
    listed = list(islice(cases, MOST_CASES + 1))
    if len(listed) > MOST_CASES:
        raise Uncovered(f"there are more than {MOST_CASES} cases")
    return listed


def layouts(region: Region, meshes: Mapping[int, Mesh], edited: bool) -> Iterator[Layout]:
    """If the model is `edited`, it may read any peak that it reports."""
    description = region.description
    read = _read_peaks(description, edited)
    for signs, reached in _steady_cases(region, {}):
        phases = [_Phase(region, place, signs, reached, read) for place in range(len(description.phases))]
        for pieces in _joined(description, [phase.courses(meshes[phase.place]) for phase in phases], ()):
            # With no place given, a peak is the largest of its values at the ends of all pieces.
            yield Layout(description, pieces, tuple(signs.items()), ())


def _is_bound(relation: Relation) -> bool:
    return relation.left.op == "peak" and not relation.equal


def _read_peaks(description: Description, edited: bool) -> set[Node]:
    """The peaks whose value counts, and not merely that it stays below a bound."""
    roots = [*description.costs.values(), *description.revenues.values(), description.per]
    roots += [x.right for x in description.relations] + [x.left for x in description.relations if not _is_bound(x)]
    roots += [arg for x in description.relations if _is_bound(x) for arg in x.left.args]
    roots += description.definitions.values() if edited else []
    return {node for node in walk(roots, lambda node: node.reads) if node.op == "peak"}


def _reach(roots: Iterable[Node], signs: Signs) -> list[Node]:
    """The nodes that the roots need, each after its arguments. A steady switch with no sign yet has no branch."""
    found: dict[Node, None] = {}

    def visit(node: Node) -> None:
        if node not in found:
            args = node.args
            if node.op == "switch" and not args[0].moves:
                args = (args[0], args[1 if signs[args[0]] > 0 else 2]) if args[0] in signs else args[:1]
            for arg in args:
                visit(arg)
            found[node] = None

    for root in roots:
        visit(root)
    return list(found)


def _steady_cases(region: Region, signs: Signs) -> Iterator[tuple[Signs, list[Node]]]:
    """Every way in which the guards that do not move can fall, with the nodes that the model then has."""
    signs = dict(signs)
    while True:
        reached = _reach(region.description.roots, signs)
        guard = next((x for x in reached if x.op == "guard" and not x.moves and x not in signs), None)
        if guard is None:
            yield signs, reached
            return
        *others, last = region.sides(guard)
        for side in others:
            yield from _steady_cases(region, signs | {guard: side})
        signs[guard] = last


def _joined(
    description: Description, courses: Sequence[Sequence[Pieces]], before: tuple[Pieces, ...]
) -> Iterator[tuple[Pieces, ...]]:
    """A course for each phase after those `before`. Along a timeline, a time that has passed stays passed."""
    if len(before) == len(courses):
        yield before
        return
    timeline = description.phases[len(before)].timeline
    earlier = [x for x, phase in zip(before, description.phases) if x and phase.timeline == timeline is not None]
    passed = {guard for pieces in earlier for guard, sign in pieces[-1].signs if sign > 0 and is_date(guard)}
    for pieces in courses[len(before)]:
        if not (pieces and any(sign < 0 and guard in passed for guard, sign in pieces[0].signs)):
            yield from _joined(description, courses, (*before, pieces))


class _Phase:
    """A phase, with the steady guards on given sides."""

    def __init__(self, region: Region, place: int, signs: Signs, reached: list[Node], read: set[Node]) -> None:
        self.region, self.place, self.signs, self.during = region, place, signs, region.during(place)
        description = self.description = region.description
        self.trees, self.phase, self.strand = description.trees, description.phases[place], description.merged[place]
        peaks = {x: x.args[x.value.index(place)] for x in reached if x.op == "peak" and place in x.value}
        self.formulas, self.read = list(peaks.values()), [formula for x, formula in peaks.items() if x in read]
        self.integrands = [x.args[0] for x in reached if x.op == "integral" and x.value == place]
        self.dates = [x.args[0] for x in reached if x.op == "at" and place in x.value[1]]
        bounds = [(peaks[x.left], x.right) for x in description.relations if _is_bound(x) and x.left in peaks]
        self.binding = [x for x, most in bounds if x.moves and not self.during(x).high <= region(most).low]

    def courses(self, mesh: Mesh) -> list[Pieces]:
        """Every sequence of smooth pieces that the phase can have."""
        if self.phase.timeline is None and not self.integrands:
            return [()]
        if self.strand.rooted:
            raise Uncovered(f"the rate of {self.strand.rooted[0]} has a root of that stock")
        ways = {guard: self._ways(guard) for guard in self._guards()}
        if sum(map(bool, ways.values())) > 1 and not all(map(self._continuous, self.binding)):
            raise Uncovered(f"a constraint jumps in {self.phase.name}, where two switches may coincide")
        blind = frozenset((x, at_end) for x in self.formulas if self._has_pole(x) for at_end in (False, True))
        first, last = ({x: self._sides(x, ways[x], at_end) for x in ways} for at_end in (False, True))
        starts = (dict(zip(ways, sides)) for sides in product(*first.values()))
        orders = (order for start in starts for order in self._orders(start, ways))
        orders = (order for order in orders if all(sign in last[x] for x, sign in order[-1][0].items()))
        courses = [
            tuple(Piece(tuple(signs.items()), closing, mesh, (), blind) for signs, closing in order)
            for order in islice(orders, MOST_CASES + 1)
        ]
        if len(courses) > MOST_CASES:
            raise Uncovered(f"the switches in {self.phase.name} can fall in more than {MOST_CASES} ways")
        return [*courses, ()] if self._differs_when_empty() else courses

    def _sides(self, guard: Node, ways: tuple[int, ...], at_end: bool) -> tuple[int, ...]:
        """The signs that a guard can have in the first piece, or in the last. One that can flip is continuous."""
        return (AtEdge(self.during, at_end) if ways else self.during).sides(guard)

    def _guards(self) -> list[Node]:
        """Those that move, and one on the slope of each peak's formula that may turn."""
        trees = self.trees
        roots = [*self.phase.rates.values(), *self.integrands, *self.formulas]
        roots += [trees.node("guard", (trees.time, date), True) for date in self.dates]
        for formula in self.read:
            if self._has_pole(formula) or not self._continuous(formula):
                raise Uncovered(f"{trees.text(formula)} may jump in {self.phase.name}, and its peak is read")
            if not self._directions(formula):
                roots.append(trees.node("guard", (self.strand.pace(formula), trees.zero), True))
        own = set(moving_part(roots))  # an integral inside a formula has guards of its own
        return [x for x in _reach(roots, self.signs) if x.op == "guard" and x in own]

    def _ways(self, guard: Node) -> tuple[int, ...]:
        """The signs to which a guard can flip. It does so at most once."""
        if len(self.during.sides(guard)) == 1 and not self._has_pole(guard):
            return ()
        ways = self._directions(self.trees.apply("-", *guard.args))
        if not ways or self._has_pole(guard) or not self._continuous(guard):
            words = self.trees.comparison(guard, True)
            raise Uncovered(f"{words} may switch more than once in {self.phase.name}")
        return ways

    def _directions(self, formula: Node) -> tuple[int, ...]:
        """If the formula cannot turn within the phase, the ways in which it may go: 1 for up and -1 for down."""
        pace = self.strand.pace(formula)
        low, high = self.during(pace)
        if low >= 0 or high <= 0:
            return (1,) if low >= 0 else (-1,)
        if not pace.moves:
            return (-1, 1)
        if len(formula.stocks) != 1:
            return ()
        # A stock whose rate depends on its own level alone never turns.
        (stock,) = formula.stocks
        rate, trees = self.phase.rates[stock], self.trees
        slope = self.during(derivative(trees, formula, {trees.stock(stock): trees.one}))
        alone = rate.stocks <= {stock} and self._timeless(rate) and self._timeless(formula)
        return (-1, 1) if alone and (slope.low >= 0 or slope.high <= 0) else ()

    def _timeless(self, formula: Node) -> bool:
        trees = self.trees
        guards = [trees.apply("-", *x.args) for x in moving_part([formula]) if x.op == "guard"]
        return all(self.during(derivative(trees, x, {trees.time: trees.one})) == ZERO for x in (formula, *guards))

    def _continuous(self, formula: Node) -> bool:
        """Whether the branches of each switch that moves meet, as those of min, max and abs do."""
        for guard, *branches in (x.args for x in moving_part([formula]) if x.op == "switch" and x.args[0].moves):
            then, otherwise = (self.trees.substitute(x, {guard.args[0]: guard.args[1]}) for x in branches)
            if then is not otherwise:
                return False
        return True

    def _has_pole(self, formula: Node) -> bool:
        """Whether the formula may be infinite or undefined somewhere in the phase."""
        for node in moving_part([formula]):
            if node.op in ("/", "^", "log", "sqrt"):
                base = self.during(node.args[1 if node.op == "/" else 0])
                inverts = node.op in ("/", "log") or (node.op == "^" and self.during(node.args[1]).low < 0)
                if (inverts and base.low <= 0 <= base.high) or ((has_root(node) or node.op == "log") and base.low < 0):
                    return True
        return False

    def _orders(
        self, signs: Signs, ways: Mapping[Node, tuple[int, ...]]
    ) -> Iterator[tuple[tuple[Signs, Node | None], ...]]:
        """From a piece with these signs: each piece's signs, and the guard that ends it."""
        if not self._possible(signs):
            return
        yield ((signs, None),)
        for guard in (guard for guard, sign in signs.items() if -sign in ways[guard]):
            for rest in self._orders(signs | {guard: -signs[guard]}, {**ways, guard: ()}):
                yield ((signs, guard), *rest)

    def _possible(self, signs: Signs) -> bool:
        """A later date does not pass before an earlier one."""
        for a, b in combinations(filter(is_date, signs), 2):
            passed, coming = (a, b) if signs[a] > 0 else (b, a)
            if signs[a] != signs[b] and minus(self.region(passed.args[1]), self.region(coming.args[1])).low > 0:
                return False
        return True

    def _differs_when_empty(self) -> bool:
        """Whether the phase must also be left out. In one of no length, a rate may be out of range or undefined."""
        if self.phase.timeline is None or self.region.length(self.place).low > 0:
            return False
        rates = [*self.phase.rates.values(), *self.integrands]
        differs = any(map(self._has_pole, rates)) or any(not formula.stocks for formula in self.binding)
        if (differs and self.read) or any(x.moves and not x.stocks for x in self.read):
            raise Uncovered(f"a peak is read in {self.phase.name}, which may have no length")
        return differs
