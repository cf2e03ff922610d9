"""Rewrites the marked parts of the manual from lotwise's own declarations. It is also MkDocs's hook for maths."""

import inspect
import re
import textwrap
from pathlib import Path
from typing import Any

import typer.main
from latex2mathml.converter import convert

import lotwise
from lotwise import figures
from lotwise.cli import app
from lotwise.files.table import Table
from lotwise.formulations.toolkit.registry import find
from lotwise.reports.descriptions import assumptions, declaration_tables, example_text, summary
from lotwise.reports.printing import markdown

MARKED = re.compile(r"(<!-- generated: (\w+) ?([\w-]*) -->\n).*?(<!-- end -->)", re.DOTALL)


def _table(table: Table) -> str:
    return markdown(table)


def model(name: str) -> str:
    kind = find(name)
    parts = [f"{summary(kind)} Source: {kind.source}", "## Assumptions", assumptions(kind)]
    parts = [*(textwrap.fill(part, 118) for part in parts), "## Equations"]
    parts += [f"{caption}:\n\n$${latex}$$" for caption, latex in kind.equations]
    return "\n\n".join(
        parts + [f"## {title.capitalize()}\n\n{_table(x).strip()}" for title, x in declaration_tables(kind).items()]
    )


def keys(name: str) -> str:
    if name != "composed":
        return _table(declaration_tables(find(name))["keys"])
    cycle, horizon = (declaration_tables(find(model))["keys"] for model in ("cycle", "horizon"))
    rows = {row[0]: row for row in (*cycle.rows, *horizon.rows)}
    rows["system.shortages"] = next(row for row in cycle.rows if row[0] == "system.shortages")
    for option in (*find("cycle").options, *find("horizon").options):
        rows[f"options.{option.name}"] = [f"options.{option.name}", ", ".join(option.choices), "", option.choices[0]]
    tables = list(dict.fromkeys(key.partition(".")[0] for key in rows))
    return _table(Table(cycle.columns, sorted(rows.values(), key=lambda row: tables.index(row[0].partition(".")[0]))))


def problem(name: str) -> str:
    return f"```toml\n# {name}.toml\n{example_text(name, None)}```"


def commands(_: str) -> str:
    """The options that nearly every command takes are listed once, first."""
    group: Any = typer.main.get_command(app)

    def rows(command: Any) -> list[list[str]]:
        options = [x for x in command.params if x.param_type_name == "option"]
        return [[f"{x.opts[0]} {'' if x.is_flag else x.metavar}".strip(), x.help] for x in options]

    common = [row for row in rows(group.commands["report"]) if not row[0].startswith(("--out", "--digits"))]
    parts = ["## Options of every command that takes PROBLEM", _table(Table(["option", "meaning"], common))]
    for name, command in group.commands.items():
        arguments = [x.metavar for x in command.params if x.param_type_name == "argument"]
        own = [row for row in rows(command) if row not in common or "PROBLEM" not in arguments]
        parts += [f"## {name}", f"`{' '.join(['lotwise', name, *arguments])}`: {command.help}"]
        parts += [_table(Table(["option", "meaning"], own))] * bool(own)
    return "\n\n".join(part.strip() for part in parts)


def api(_: str) -> str:
    methods = ("replace", "edited", "expand", "solve", "build", "evaluate", "sensitivity", "batch", "to_toml")
    methods += ("report", "export", "tables")
    items = [("lotwise.load", lotwise.load), *((f"problem.{x}", getattr(lotwise.Problem, x)) for x in methods)]
    items.append(("result.hessian", lotwise.Result.hessian))
    items += [("lotwise.audit", lotwise.audit), *((f"figures.{x}", getattr(figures, x)) for x in figures.__all__)]
    parts = []
    for name, function in items:
        signature = inspect.signature(function)
        bare = [x.replace(annotation=x.empty) for x in signature.parameters.values() if x.name != "self"]
        call = re.sub(r"<.*?>", "...", str(signature.replace(parameters=bare, return_annotation=signature.empty)))
        parts.append(f"### {name}\n\n`{name}{call}`\n\n{(inspect.getdoc(function) or '').partition('>>>')[0].strip()}")
    return "\n\n".join(parts)


def refreshed(text: str) -> str:
    makers = {maker.__name__: maker for maker in (model, keys, problem, commands, api)}
    return MARKED.sub(lambda match: f"{match[1]}\n{makers[match[2]](match[3]).strip()}\n\n{match[4]}", text)


def on_page_markdown(markdown: str, **_: Any) -> str:
    """GitHub sets $$...$$ itself. Here it becomes MathML, so that the site needs no script."""
    return re.sub(
        r"^\$\$(.*)\$\$$", lambda x: f"<div>{convert(x[1], display='block')}</div>", markdown, flags=re.MULTILINE
    )


if __name__ == "__main__":
    for page in Path(__file__).parent.rglob("*.md"):
        page.write_text(refreshed(page.read_text(encoding="utf-8")), encoding="utf-8")
