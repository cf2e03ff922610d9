"""Whether a constraint holds: relative to the size of its two sides, beyond the rounding of what cancels in them."""

import numpy as np

from ..language.evaluation import Array, Numeric
from ..language.precision import EPSILON, gradient, may_cancel, rounding_errors
from ..language.tree import Node
from ..toolkit.simulation import Condition
from .description import Description, Relation
from .stepping import finite

INTEGRATION = 1e-13  # the relative rounding error of a level or an integral, which is a sum over many nodes
OF_READINGS = 1e-3  # of the levels and integrals that cancel in a side: a solver's mesh has them to 1e-9, not to 1e-12
SWAMPED = 1e-6  # a rounding error of this share of a condition's scale is as large as the check's tolerance


def constraint_condition(value: Numeric, description: Description, relation: Relation, lanes: int) -> Condition:
    """A side that is a constant other than 0 sets the scale.

    Otherwise both sides may vanish, as in x - y == 0. The scale is then what a relative change of each name makes of
    their difference, which is that of x == y. Terms that cancel whatever the names are worth add nothing to it.
    """
    sides = relation.left, relation.right
    left, right = value(relation.left), value(relation.right)
    gap, gross = left - right + np.zeros(lanes), value(relation.size)
    excess = gap if relation.equal else np.maximum(gap, 0)
    if relation.throughout or not may_cancel(*sides):
        return Condition(relation.wording, excess, np.where(np.isfinite(gross), gross, np.abs(excess)))

    def input_size(node: Node) -> Array:
        return value(description.magnitude(node))

    errors = rounding_errors(value, sides, lambda node: (INTEGRATION if node.reads else EPSILON) * input_size(node))
    rounding, written = errors[0] + errors[1], np.abs(left) + np.abs(right)
    sensitivity, readings = written, 0.0
    for node, slope in gradient(value, *sides).items():
        own, size = finite(np.abs(slope * value(node))), finite(np.abs(slope) * input_size(node))
        sensitivity = sensitivity + size
        if node.reads:  # what its size has beyond its value is the stock's own allowance
            readings = readings + OF_READINGS * own + (size - own)
    has_limit: Array = np.False_
    for side, error in zip(sides, errors):
        if not description.varies(side):
            has_limit = has_limit | (np.abs(value(side)) > error)
    size = np.fmin(gross, np.where(has_limit, written + readings, sensitivity))
    swamped = ((rounding > SWAMPED * sensitivity) & (sensitivity > 0)) | (has_limit & (rounding > written))
    undecided = np.abs(gap) <= rounding + (gap > 0) * SWAMPED * size
    size = np.where(np.isfinite(size), size, np.abs(excess))
    unknown = swamped & undecided & np.isfinite(gap)
    return Condition(relation.wording, excess, size, np.where(swamped, 0.0, finite(rounding)), unknown)
