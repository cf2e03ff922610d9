"""The times that a figure of the stocks marks, each with its symbol."""

import re
from collections.abc import Iterator, Sequence
from types import SimpleNamespace

import numpy as np

from lotwise.errors import InputError
from lotwise.formulations.language.reader import syntax
from lotwise.formulations.language.tree import Node
from lotwise.formulations.language.typesetting import Typesetter
from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.formulation import Formulation, Values
from lotwise.formulations.toolkit.symbols import with_index

from .course import Arc

SAME = 1e-6  # of the whole time: marks that are closer are one
MOST_CYCLES = 12  # whose ends are marked
LONGEST_LABEL = 30  # characters of a formula; a time with a longer one gets a line alone


def marks(
    formulation: Formulation, p: SimpleNamespace, policy: Values, course: Sequence[Arc]
) -> dict[float, list[str]]:
    """The ends of phases and the times at which a formula switches, in order. Over a horizon, the cycles' ends."""
    start, end = min(arc.times[0] for arc in course), max(arc.times[-1] for arc in course)
    close, found = SAME * (end - start), dict[float, list[str]]()
    if formulation.horizon:
        ends = {arc.cycle: arc.times[-1] for arc in course}
        symbol = formulation.latex_symbols().get("cycle_end", "T")
        named = [(time, with_index(symbol, cycle)) for cycle, time in ends.items()] if len(ends) <= MOST_CYCLES else []
    elif isinstance(formulation, Described):
        named = list(_described(formulation, p, policy))
    else:
        symbols, joints = formulation.latex_symbols(), np.array([arc.times[-1] for arc in course])
        times = [x.name for x in formulation.values if x.unit == "time" and x.name in formulation.policy]
        switches = [x.name for x in formulation.parameters if x.unit == "time"]
        named = [(policy[name], symbols[name]) for name in times]
        named += [(vars(p)[x], symbols[x]) for x in switches if np.abs(joints - vars(p)[x]).min() <= close]
    for time, label in named:
        if start - close <= time <= end + close:
            labels = found.setdefault(next((x for x in found if abs(x - time) <= close), float(time)), [])
            labels += [label] if label and label not in labels else []
    return dict(sorted(found.items()))


@np.errstate(all="ignore")
def _described(formulation: Described, p: SimpleNamespace, policy: Values) -> list[tuple[float, str]]:
    run, maths = formulation.run_of(p, policy), Typesetter(formulation.notation())
    description, called = run.description, {name: own for own, name in formulation.renamed.items()}

    def times() -> Iterator[Node]:
        yield from (time for phase in description.phases for time in (phase.start, phase.end))
        for node in description.nodes:
            if node.op == "at":
                yield node.args[0]
            elif node.op == "guard" and node.args[0].op == "time" and not node.args[1].moves:
                yield node.args[1]

    def label(node: Node) -> str:
        text = re.sub(r"[\w.]+", lambda word: called.get(word[0], word[0]), description.trees.text(node))
        words = re.sub(r"\w+", "x", text)
        if len(words) > LONGEST_LABEL or re.search(r"\.\.\.|\b(where|steps|integral|sum|peak)\(", text):
            return ""
        try:
            return maths(syntax(text))
        except InputError:
            return ""

    return [(float(np.ravel(run(node))[0]), label(node)) for node in dict.fromkeys(times()) if not node.is_number(0)]
