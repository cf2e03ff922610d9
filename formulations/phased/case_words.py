"""A layout's case in words, such as 'depletion with t < M, then t > M'."""

from collections.abc import Sequence
from itertools import pairwise

from ..language.tree import Node
from .description import Description
from .layout import Layout, Piece

Sides = Sequence[tuple[Node, int]]


def _tightest(description: Description, sides: Sides) -> list[str]:
    """The comparisons in words, without those that another implies, as Q >= 900 does Q >= 300."""

    def implies(tight: Node, loose: Node, sign: int) -> bool:
        a, b = tight.args[1], loose.args[1]
        if a.op == b.op == "number":
            return bool(sign * (a.value - b.value) > 0)
        return any(a in x and b in x and sign * (x.index(a) - x.index(b)) > 0 for _, x in description.breaks)

    return [
        description.trees.comparison(guard, sign > 0)
        for guard, sign in sides
        if not any(side == sign and x.args[0] is guard.args[0] and implies(x, guard, sign) for x, side in sides)
    ]


def _changes(description: Description, pieces: Sequence[Piece]) -> tuple[list[str], Sides]:
    """What changes from piece to piece of a phase, in words, and the guards that stay on one side."""
    trees, signs = (
        description.trees,
        [{x: s for x, s in piece.signs if s and x in description.ranks} for piece in pieces],
    )
    steps: list[str] = []
    for before, after in pairwise(signs):
        # Guards that change together say the same, so the plainest speaks for them.
        changed = [guard for guard in after if before.get(guard, after[guard]) != after[guard]]
        if changed:
            guard = min(changed, key=lambda x: x.size)
            steps += [] if steps else [trees.comparison(guard, before[guard] > 0)]
            steps.append(trees.comparison(guard, after[guard] > 0))
    return steps, [(x, s) for own in signs[:1] for x, s in own.items() if all(other.get(x, s) == s for other in signs)]


def case_in_words(layout: Layout, with_omitted: bool = True, of_horizon: bool = False) -> str | None:
    """The sides of the breaks, and what switches in each phase. Of a horizon's cycle, what is usual is left out."""
    description, trees = layout.description, layout.description.trees
    steady = _tightest(description, [(x, sign) for x, sign in layout.signs if description.varies(x)])
    parts = [" and ".join(text for text in steady if not (of_horizon and text == "lot_size > 0"))]
    found = [_changes(description, pieces) for pieces in layout.pieces]

    def is_news(guard: Node, sign: int, place: int) -> bool:
        """That the time is past a mark goes without saying once it has been said, and so does its being early."""
        if guard.args[0] is not trees.time or guard.args[1].moves:
            return True
        if of_horizon and not description.varies(guard.args[1]):
            return False
        line = description.phases[place].timeline
        others = (x for x in range(len(found)) if sign * (place - x) > 0 and description.phases[x].timeline == line)
        return line is None or not any((guard, sign) in piece.signs for x in others for piece in layout.pieces[x])

    for place, (phase, (steps, kept)) in enumerate(zip(description.phases, found)):
        kept = [(guard, sign) for guard, sign in kept if is_news(guard, sign, place)]
        throughout = " and ".join(dict.fromkeys(_tightest(description, kept)))
        name = phase.name if phase.timeline is not None else f"{trees.text(phase.start)} to {trees.text(phase.end)}"
        if steps:
            parts.append(f"{name} with {', then '.join(steps)}" + (f" ({throughout} throughout)" if throughout else ""))
        elif throughout:
            parts.append(f"{name} with {throughout}")
        elif with_omitted and not layout.pieces[place] and phase.timeline is not None:
            parts.append(f"no {phase.name}")
    return "; ".join(filter(None, parts)) or None
