"""Commands that say what is there: models, example, expand and solvers."""

from typing import Annotated

import typer

from . import arguments as a
from .running import Output, tabulated, wrapped


def models(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="A model to explain.")] = None,
    formulation: a.Formulation = None,
) -> Output:
    """List the models and the bundled problems, or explain one model."""
    from lotwise.core.reading import read_source
    from lotwise.files.catalogue import bundled, headline
    from lotwise.files.table import Table
    from lotwise.formulations.toolkit.registry import find, formulations
    from lotwise.reports.descriptions import assumptions, declaration_tables, summary

    source = read_source(formulation)
    if name:
        kind = find(name, source)
        parts = [wrapped(f"{kind.name}: {summary(kind)}"), wrapped(assumptions(kind)), wrapped(kind.source)]
        parts += [tabulated(table, left=tuple(table.columns)) for table in declaration_tables(kind).values()]
        return Output(
            "\n\n".join([*filter(None, parts), f"`lotwise example {name}` prints a problem file to start from."])
        )
    kinds = formulations(source)
    tables = (
        Table(["model", "what it is"], [[name, summary(kind)] for name, kind in kinds.items()]),
        Table(
            ["further problems", "what it is"], [[n, headline(path)] for n, path in bundled().items() if n not in kinds]
        ),
    )
    return Output("\n\n".join(tabulated(table, left=tuple(table.columns)) for table in tables))


def example(
    name: Annotated[str, typer.Argument(metavar="NAME", help="A model or a problem that `lotwise models` lists.")],
    formulation: a.Formulation = None,
) -> Output:
    """Print a commented problem file to start from."""
    from lotwise.core.reading import read_source
    from lotwise.reports.descriptions import example_text

    return Output(example_text(name, read_source(formulation)))


def expand(problem: a.ProblemName, changes: a.Set = None) -> Output:
    """Print the equations that a cycle problem stands for, as a problem file to edit."""
    return Output(a.open_problem(problem, changes, None, None).expand())


def solvers() -> Output:
    """Try each solver on a small problem, and say how to get those that are missing."""
    from lotwise.files.table import Table
    from lotwise.solve.solvers.trial import trials

    table = Table(["solver", "works", "integers", "what it is", "version, or how to get it"], list(trials()))
    others = "Any other solver that Pyomo knows, such as baron, knitroampl or couenne, can be named with --solver."
    return Output(tabulated(table, left=tuple(table.columns)) + "\n\n" + wrapped(others))
