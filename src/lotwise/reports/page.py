"""Everything about a problem on one HTML page that needs no network."""

import base64
import platform
from collections.abc import Mapping
from importlib.metadata import version
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined
from latex2mathml.converter import convert
from markupsafe import Markup

from lotwise import figures
from lotwise.files.table import Table
from lotwise.formulations.toolkit.declarations import latex_name
from lotwise.formulations.toolkit.registry import from_source
from lotwise.problem import CHANGES, Problem
from lotwise.studies.audit import audit, bundled_claims, shown, tally
from lotwise.studies.sensitivity import Sensitivity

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


def page(problem: Problem, solver: Any = None, options: Mapping[str, Any] | None = None) -> str:
    formulation, source = problem._formulation, problem._source
    result = problem.solve(solver=solver, solver_options=options)
    study = Sensitivity(problem, None, CHANGES, solver, options) if problem.parameters else None
    own = source is not None and problem.model in from_source(source)
    m = min(int(result.values["m"]), 3) if formulation.horizon else None
    equations = formulation.typeset(problem._p) or latex_lines(problem, plain_model(problem, m))
    schedule = result._schedule() if formulation.horizon else []
    frame = study and study.frame()
    environment = Environment(loader=PackageLoader(__package__, "."), autoescape=True, undefined=StrictUndefined)
    environment.filters |= {"maths": _maths, "symbol": latex_name, "printed": printed, "shown": shown, "tally": tally}
    return environment.get_template("page.html").render(
        title=problem._document.get("title") or problem._origin.replace("\\", "/").rpartition("/")[2],
        problem=problem,
        formulation=formulation,
        summary="" if formulation.tables else summary(type(formulation)),
        assumptions=formulation.in_words() or assumptions(type(formulation)),
        equations=equations,
        result=result,
        sections=[(title, rows) for title, rows in result._sections() if rows],
        remarks=result._remarks(),
        schedule=schedule and Table(list(schedule[0]), [list(row.values()) for row in schedule[:MOST_CYCLES]]),
        cycles=len(schedule),
        stock=result._arcs(8) and _picture(lambda ax: figures.plot_stock(result, ax)),
        around=formulation.independent and _picture(lambda ax: figures.plot_objective(result, ax)),
        sensitivity=study and study.for_reading(),
        tornado=study and _picture(lambda ax: figures.plot_tornado(frame, ax), 1.2 + 0.32 * len(study.names)),
        audit=audit(problem.model)._by_source() if problem.model in bundled_claims() and not own else {},
        versions={"Python": platform.python_version()}
        | {x: version(x) for x in ("lotwise", "pyomo", "casadi", "numpy")},
        source=source if own else None,
    )
