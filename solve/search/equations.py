"""A description's relations as equations to complete policies by: their residuals, and the order to meet them in."""

from collections.abc import Iterator, Sequence
from functools import lru_cache

import numpy as np

from lotwise.formulations.language.calculus import terms
from lotwise.formulations.language.tree import Node, walk
from lotwise.formulations.phased.description import Description, Relation
from lotwise.formulations.phased.simulation import Simulation


def log_ratios(run: Simulation, relations: Sequence[Relation], shape: tuple[int, ...]) -> np.ndarray:
    """For policies in the shape [k, policy]: each relation's residual, which is nan if the mesh fails at k = 0.

    The residual is the log of the positive terms over the negative ones. That is nearly straight in the logs of
    lengths and levels, however far off they are. Where the terms at k = 0 have one sign, it is their sum instead.
    """
    rows = []
    for relation in relations:
        parts = [sign * run(term) + run.zeros for sign, term in _flows(run.description, relation)]
        table = np.array(parts or [run.zeros]).reshape(-1, *shape)
        more, less = np.maximum(table, 0).sum(0), np.maximum(-table, 0).sum(0)
        both = (more[0] > 0) & (less[0] > 0)
        total = np.arcsinh(more - less) if len(parts) == 1 else (more - less) / (more[0] + less[0] + 1e-300)
        rows.append(np.where(both, np.log(more / less), total))
    return np.where(run.error.reshape(shape)[0] < 1, rows, np.nan)


@lru_cache(1024)
def _flows(description: Description, relation: Relation) -> list[tuple[int, Node]]:
    """The signed terms. A level that is to be 0 is split into all that has flowed in and out, which have a ratio."""
    trees = description.trees

    def split(sign: int, node: Node) -> Iterator[tuple[int, Node]]:
        if node.op in ("+", "-"):
            yield from split(sign, node.args[0])
            yield from split(sign if node.op == "+" else -sign, node.args[1])
        elif node.op == "*" and not node.args[0].reads and node.args[1].reads:
            yield from ((own, trees.apply("*", node.args[0], part)) for own, part in split(sign, node.args[1]))
        elif node.op in ("*", "/") and node.args[0].reads and not node.args[1].reads:
            yield from ((own, trees.apply(node.op, part, node.args[1])) for own, part in split(sign, node.args[0]))
        elif node.op == "at":
            first = trees.node("level", (), (node.value[1][0], node.value[0], False))
            yield from split(sign, first)
            yield sign, trees.apply("-", node, first)
        elif node.op == "level":
            place, stock, _ = node.value
            anchor = description.strand_with(place, frozenset([stock])).anchors[stock]
            yield from split(sign, anchor) if anchor is not node else ()
            yield sign, trees.apply("-", node, anchor) if anchor is not node else node
        else:
            yield sign, node

    gap = trees.apply("-", relation.left, relation.right)
    return (
        list(split(1, gap)) if len(terms(trees, gap)) == 1 == len(relation.terms) else [(1, x) for x in relation.terms]
    )


@lru_cache(1024)
def support(description: Description, relation: Relation) -> frozenset[str]:
    """The variables that a relation may depend on, also through the stocks that it reads."""
    times = {variable.name: variable.after for variable in description.variables if variable.after is not None}
    seen: set[Node] = set()
    waiting = [relation.left, relation.right]
    while waiting:
        for node in walk([waiting.pop()], lambda node: node not in seen):
            seen.add(node)
            waiting += [times[node.value]] if node.op == "name" and node.value in times else []
            for place, stocks in _read_by(node):
                strand, phase = description.strand_with(place, stocks), description.phases[place]
                waiting += [phase.start, phase.end, *strand.rates.values(), *strand.anchors.values()]
    return frozenset(node.value for node in seen if node.op == "name")


def _read_by(node: Node) -> list[tuple[int, frozenset[str]]]:
    """The phases that a node reads, each with the stocks."""
    if node.op == "level":
        return [(node.value[0], frozenset([node.value[1]]))]
    if node.op == "at":
        return [(place, frozenset([node.value[0]])) for place in node.value[1]]
    if node.op == "peak":
        return [(place, formula.stocks) for place, formula in zip(node.value, node.args)]
    return [(node.value, node.args[0].stocks)] if node.op == "integral" else []
