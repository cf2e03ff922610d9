"""Everything about a problem on one HTML page that needs no network."""

import base64
import platform
from importlib.metadata import version

from jinja2 import Environment, PackageLoader, StrictUndefined
from latex2mathml.converter import convert
from markupsafe import Markup

from lotwise import figures
from lotwise.core.loaded import LoadedProblem, Solver, SolverOptions
from lotwise.files.table import Table
from lotwise.formulations.toolkit.declarations import latex_name
from lotwise.formulations.toolkit.registry import UserClass, from_source
from lotwise.solve.result import course_of, summary_of
from lotwise.studies.audit import audit, bundled_claims, by_source, shown, tally
from lotwise.studies.sensitivity import CHANGES, Sensitivity

from .descriptions import assumptions, summary
from .export import latex_lines, plain_model
from .pictures import Drawing, render
from .printing import printed

MOST_CYCLES = 40  # rows of the schedule


def _maths(latex: str, display: str = "block") -> Markup:
    """Only a formulation's own code and sanitised names reach this, never a user's text."""
    return Markup(convert(latex, display=display))


def _picture(drawing: Drawing, height: float = 3.3) -> str:
    return "data:image/svg+xml;base64," + base64.b64encode(render("svg", drawing, width=5.2, height=height)).decode()


def page(problem: LoadedProblem, solver: Solver = None, options: SolverOptions = None) -> str:
    formulation, source = problem.formulation, problem.source
    result = problem.solve(solver=solver, solver_options=options)
    course, stated = course_of(result), summary_of(result)
    study = Sensitivity(problem, None, CHANGES, solver, options) if problem.parameters else None
    own = source is not None and problem.model in from_source(source)
    m = min(int(result.values["m"]), 3) if formulation.horizon else None
    equations = formulation.typeset(problem.p) or latex_lines(problem, plain_model(problem, m))
    schedule = course.schedule() if formulation.horizon else []
    frame = study and study.frame()
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    environment.filters |= {"maths": _maths, "symbol": latex_name, "printed": printed, "shown": shown, "tally": tally}
    return environment.get_template("page.html").render(
        title=problem.document.get("title") or problem.origin.replace("\\", "/").rpartition("/")[2],
        problem=problem,
        formulation=formulation,
        summary="" if formulation.tables else summary(type(formulation)),
        assumptions=formulation.in_words() or assumptions(type(formulation)),
        equations=equations,
        result=result,
        sections=stated.filled_sections,
        remarks=stated.remarks,
        schedule=schedule and Table(list(schedule[0]), [list(row.values()) for row in schedule[:MOST_CYCLES]]),
        cycles=len(schedule),
        stock=course.arcs(8) and _picture(lambda ax: figures.plot_stock(result, ax)),
        around=formulation.independent and _picture(lambda ax: figures.plot_objective(result, ax)),
        sensitivity=study and study.for_reading(),
        tornado=study and _picture(lambda ax: figures.plot_tornado(frame, ax), 1.2 + 0.32 * len(study.names)),
        audit=by_source(audit(problem.model).claims) if problem.model in bundled_claims() and not own else {},
        versions={"Python": platform.python_version()}
        | {x: version(x) for x in ("lotwise", "pyomo", "casadi", "numpy")},
        source=source if own else None,
        class_name=source.kind.__name__ if isinstance(source, UserClass) else None,
    )
