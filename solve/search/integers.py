"""Which sets of whole numbers to solve one by one, where no relaxation rules them out."""

import math
from collections.abc import Sequence
from itertools import product

from .tolerances import LARGEST

EVERY_UP_TO = 128  # sets of values; if the ranges hold no more, all are solved
MARGIN = 2  # values on each side of the best
ALL_BELOW = 32  # a lone number whose best is no further from its least is tried from there to twice as far


def is_few(low: Sequence[float], high: Sequence[float]) -> bool:
    return math.prod(top - bottom + 1 for bottom, top in zip(low, high)) <= EVERY_UP_TO


def integer_sets(
    best: Sequence[float], low: Sequence[float], high: Sequence[float], widely: bool = False
) -> list[tuple[int, ...]]:
    """All sets if they are few, and else those around the best, the nearest first.

    With `widely`, also those that move several numbers at once, or one by a factor or to an end of its range.
    """
    centre, ranges = tuple(map(int, best)), [(max(a, -LARGEST), min(b, LARGEST)) for a, b in zip(low, high)]
    if is_few(low, high):
        sets = set(product(*(range(int(bottom), int(top) + 1) for bottom, top in ranges)))
    else:
        sets = {centre}
        for place, value in enumerate(centre):
            values = set(range(value - MARGIN, value + MARGIN + 1))
            if len(centre) == 1 and value - low[place] <= ALL_BELOW:
                values |= set(range(int(low[place]), 2 * value - int(low[place]) + 1))
            if widely:
                values |= {round(value * factor**way) for factor in (1.1, 1.25, 1.5, 2, 4, 10) for way in (1, -1)}
                values |= {int(end) for end in (low[place], high[place]) if math.isfinite(end)}
            sets |= {(*centre[:place], other, *centre[place + 1 :]) for other in values}
        if widely and 3 ** len(centre) <= EVERY_UP_TO:
            sets |= set(product(*(range(value - 1, value + 2) for value in centre)))
    within = (x for x in sets if x == centre or all(a <= value <= b for value, (a, b) in zip(x, ranges)))
    return sorted(within, key=lambda x: (sum(abs(a - b) for a, b in zip(x, centre)), x))
