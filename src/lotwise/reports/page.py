"""Everything about a problem on one HTML page that needs no network."""

import base64
import inspect
import platform
import textwrap
from collections.abc import Callable
from importlib.metadata import version
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from latex2mathml.converter import convert
from markupsafe import Markup

from lotwise import figures
from lotwise.core.loaded import LoadedProblem, Solver, SolverOptions
from lotwise.errors import InputError
from lotwise.files.text import output_format, write_text
from lotwise.formulations.toolkit.registry import UserClass, from_source
from lotwise.solve.result import course_of, summary_of
from lotwise.studies.audit import audit, bundled_claims, by_source, shown, tally

from .descriptions import assumptions, summary
from .pictures import Drawing, render
from .printing import Symbol
from .statement import pieces, sections
from .tables import Tables, title_of

MOST_CYCLES = 40  # rows of the schedule
SHOWN_M = 3  # cycles in a horizon's Pyomo model, where that has to stand in for its equations


def _maths(latex: str, large: bool = False) -> Markup:
    """Only a formulation's own code and sanitised names reach this, never a user's text."""
    text = convert(latex, display="inline")
    return Markup(text.replace("<math ", '<math displaystyle="true" ', 1) if large else text)


def _picture(drawing: Drawing, height: float = 3.5, surface: bool = False) -> str:
    """Nothing, if the model has nothing of the kind to draw."""
    try:
        picture = render("svg", drawing, width=5.2, height=height, surface=surface)
    except InputError:
        return ""
    return "data:image/svg+xml;base64," + base64.b64encode(picture).decode()


def _source(function: Callable[..., object]) -> str:
    try:
        return textwrap.dedent(inspect.getsource(function))
    except (OSError, TypeError):
        return f"# The text of {getattr(function, '__name__', 'the function')} is not known."


def page(
    problem: LoadedProblem, solver: Solver = None, options: SolverOptions = None, digits: int | None = None
) -> str:
    formulation, source = problem.formulation, problem.source
    tables = Tables(problem, digits, solver=solver, options=options)
    result, made = tables.result, tables.named()
    single = not problem.has_items
    own = source is not None and problem.model in from_source(source)
    m = int(result.values["m"]) if formulation.horizon else None
    if m and not problem.edits:
        m = min(m, SHOWN_M)
    if parameters := tables.parameters(result.parameters):
        parameters.columns.insert(1, "name in the file")
        for row in parameters.rows:
            row.insert(1, str.__str__(row[0]))
    frame = tables.study.frame() if problem.parameters else None
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    environment.filters |= {"maths": _maths, "pieces": pieces, "shown": shown, "tally": tally}
    environment.tests |= {"symbol": lambda cell: isinstance(cell, Symbol)}
    return environment.get_template("page.html").render(
        title=title_of(problem),
        problem=problem,
        formulation=formulation,
        summary="" if formulation.tables else summary(type(formulation)),
        assumptions=formulation.in_words() or assumptions(type(formulation)),
        options={
            x.name: x for x in formulation.options if problem.options[x.name] != x.choices[0] or not formulation.tables
        },
        statement=sections(problem, m),
        result=result,
        parameters=parameters,
        tables=made,
        further=[x for x in summary_of(result).filled_sections if x[0] in ("Published", "Check", "Global search")],
        most_cycles=MOST_CYCLES,
        stock=single and course_of(result).arcs(8) and _picture(lambda ax: figures.plot_stock(result, ax)),
        around=single and _picture(lambda ax: figures.plot_objective(result, ax)),
        surface=single and not formulation.horizon and _picture(lambda ax: figures.plot_surface(result, ax), 4.0, True),
        tornado=frame is not None
        and _picture(lambda ax: figures.plot_tornado(frame, ax), 1.2 + 0.32 * len(problem.parameters)),
        audit=by_source(audit(problem.model).claims) if problem.model in bundled_claims() and not own else {},
        versions={"Python": platform.python_version()}
        | {x: version(x) for x in ("lotwise", "pyomo", "casadi", "numpy")},
        edits=[_source(function) for function in problem.edits],
        source=source if own else None,
        class_name=source.kind.__name__ if isinstance(source, UserClass) else None,
    )


def write_page(
    problem: LoadedProblem, path: Path, solver: Solver, options: SolverOptions, digits: int | None = None
) -> None:
    output_format(path, ("html", "htm"))
    write_text(path, page(problem, solver, options, digits))
