"""A problem's model as captioned equations, and as a LaTeX document."""

import re
from dataclasses import dataclass
from itertools import groupby

from lotwise.core.loaded import LoadedProblem
from lotwise.formulations.language.typesetting import numeral
from lotwise.formulations.phased.described import Described
from lotwise.formulations.phased.typesetting import Line
from lotwise.formulations.toolkit.formulation import Shape

from .algebra import edit_lines, model_lines
from .descriptions import assumptions
from .printing import latex_text
from .tables import Tables, title_of

LINE = 62  # symbols that fit on a line of an article
_TOKEN = re.compile(r"\\(?:begin|left)\b|\\(?:end|right)\b|\\.|[{}()]|, \\quad | [+-] ")


@dataclass
class Section:
    heading: str
    lead: str
    lines: list[Line]


def _edit(problem: LoadedProblem, shape: Shape) -> Section:
    symbols = problem.formulation.latex_symbols()
    with problem.own_code():
        models, p = problem.models_for(problem.p, shape)
    assert models.edit is not None
    lines = list(edit_lines(models.edit.changes, symbols))
    changed = {name: value for name, value in vars(p).items() if value != problem.parameters[name]}
    lines += [("a parameter is set", f"{symbols[name]} = {numeral(value)[0]}") for name, value in changed.items()]
    lead = "The model was edited in Python, as follows." if lines else "The model was edited in Python."
    if models.edit.changes.inner:
        lead += " The edit reaches into the built model of one case, and is printed in that model's own variables."
    return Section("Edits", lead + (f" The edit is shown for m = {shape.m}." if shape.m else ""), lines)


def sections(
    problem: LoadedProblem, m: int | None = None, max_m: int | None = None, built: bool = False
) -> list[Section]:
    """The statement, and any edits. `m` is needed for a horizon that is edited, or whose Pyomo model is printed.

    That model is printed if there is no statement, or with `built` if it has no collocation.
    """
    formulation, found = problem.formulation, []
    if stated := list(formulation.typeset(problem.p)):
        lead = (
            "These are the exact equations, which the published variant approximates." if formulation.published else ""
        )
        found.append(Section("Formulation", lead, stated))
    if not stated or (built and not (isinstance(formulation, Described) or problem.has_items)):
        model = problem.build(m, max_m=max_m)
        if not (stated and model.lotwise_origin[1].layout):
            lines = list(model_lines(model, formulation.latex_symbols()))
            found.append(
                Section("The model as it is solved" if stated else "Formulation", f"For m = {m}." if m else "", lines)
            )
    return [*found, _edit(problem, problem.shape(m, max_m))] if problem.edits else found


def pieces(latex: str) -> list[str]:
    """A formula cut where a line may break: before a sign or a further statement, outside any bracket."""
    depth, cuts = 0, [0]
    for token in _TOKEN.finditer(latex):
        depth += (token[0] in ("{", "(", r"\begin")) - (token[0] in ("}", ")", r"\end"))
        if not depth and token[0] in (" + ", " - ", r", \quad "):
            cuts.append(token.end() if token[0].startswith(",") else token.start())
    return [latex[start:end].strip() for start, end in zip(cuts, [*cuts[1:], len(latex)])]


def _width(latex: str) -> float:
    """Roughly, in symbols."""
    if cases := re.search(r"\\begin\{cases\}(.*)\\end\{cases\}", latex):
        return _width(latex.replace(cases[0], "xxx")) + max(map(_width, cases[1].split(r"\\")))
    text = re.sub(r"\\(left|right|math[a-z]+|text|frac)\b|\\,| ", "", latex)
    text = re.sub(r"\\[a-zA-Z]+", "x", re.sub(r"\\(quad|leq|geq|int|sum)\b|[=<>+]", "xx", text))
    small = sum(len(script) for script in re.findall(r"[_^]\{([^{}]*)\}", text))
    return len(re.sub(r"[{}_^]", "", text)) - 0.3 * small


def _displayed(latex: str) -> str:
    """A numbered equation on as many lines as it needs. One with a term too long for a line runs on as text does."""
    parts, rows = pieces(latex), [""]
    if max(map(_width, parts)) > 1.3 * LINE:
        return r"\begin{flushleft}$" + re.sub(r"\\(left|right)\b", "", latex) + r"$\end{flushleft}"
    for part in parts:
        rows += [""] if rows[-1] and _width(rows[-1] + part) > LINE else []
        rows[-1] += f" {part}"
    if len(rows) == 1:
        return "\n".join([r"\begin{equation}", latex, r"\end{equation}"])
    body = " \\\\\n".join(row.strip().removesuffix(r"\quad") for row in rows)
    return "\n".join([r"\begin{multline}", body, r"\end{multline}"])


def document(problem: LoadedProblem, m: int | None = None, max_m: int | None = None) -> str:
    formulation, tables = problem.formulation, Tables(problem)
    lines = [
        r"\documentclass{article}",
        r"\usepackage{amsmath,amssymb,booktabs}",
        r"\allowdisplaybreaks",
        r"\begin{document}",
    ]
    lines += [
        rf"\section*{{{latex_text(title_of(problem))}}}",
        latex_text(formulation.in_words() or assumptions(type(formulation))),
    ]
    lines += [f"Here $m = {m}$."] if m and isinstance(formulation, Described) else []
    lines += ["", *(table.to_latex() for table in (tables.parameters(), tables.variables()) if table)]
    for section in sections(problem, m, max_m, built=True):
        lines += [rf"\subsection*{{{section.heading}}}", latex_text(section.lead), ""]
        for caption, group in groupby(section.lines, lambda line: line[0]):
            capital = caption[:1].upper() + caption[1:] if re.match(r"(?!where$)[a-z]{3}", caption) else caption
            lines.append(rf"\noindent {latex_text(capital)}{'' if caption == 'where' else ':'}")
            lines += [_displayed(latex) for _, latex in group]
    return "\n".join([*lines, r"\end{document}", ""])
