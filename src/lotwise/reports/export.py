"""A model as a file for other systems, through Pyomo's writers, or as a LaTeX document."""

import io
import itertools
import re
import unicodedata
from pathlib import Path

import pyomo.environ as pyo
from pyomo.core.base.label import ShortNameLabeler
from pyomo.opt import WriterFactory
from pyomo.repn.plugins.nl_writer import NLWriter

from lotwise.core.loaded import LoadedProblem
from lotwise.errors import InputError
from lotwise.files.text import output_format, replacing, write_text
from lotwise.formulations.phased.described import Described
from lotwise.solve.attempts import Settings
from lotwise.solve.nlp.portable import Unbranched, typical_length

from .statement import document

FORMATS = ("nl", "gms", "bar", "tex")
# GAMS's keywords, and the functions and names that Pyomo's writer uses. GAMS ignores case.
GAMS_WORDS = (
    "abort acronym acronyms alias all and binary break card continue diag display else elseif eps eq equation "
    "equations execute file files for free function functions ge gt if inf integer le loop lt maximizing minimizing "
    "model models na ne negative no nonnegative not option options or ord parameter parameters positive prod put "
    "putclose repeat sameas scalar scalars semicont semiint set sets singleton smax smin solve sos1 sos2 sum system "
    "table tables then undf until using variable variables while xor yes "
    "abs arccos arcsin arctan ceil cos cosh exp floor log log10 pi power sin sinh sqrt tan tanh "
    "gams_model gams_objective modelstat solvestat objest objval numvar numequ numdvar numnz etsolve"
)


def plain_model(problem: LoadedProblem, m: int | None = None, max_m: int | None = None) -> pyo.ConcreteModel:
    """The model without branches, suffixes or named expressions."""
    model = problem.build(m, max_m=max_m)
    model.del_component("scaling_factor")
    rewrite = Unbranched({}, typical_length(model)).walk_expression
    for item in list(model.component_data_objects((pyo.Objective, pyo.Constraint), active=True)):
        item.set_value(rewrite(item.expr))
    for component in list(model.component_objects(pyo.Expression)):
        model.del_component(component)
    return model


def best_m(problem: LoadedProblem, path: Path, settings: Settings) -> int | None:
    """The m to export a horizon with, if none is given. A composed horizon's statement holds for every m."""
    general = output_format(path, FORMATS) == "tex" and isinstance(problem.formulation, Described) and not problem.edits
    return int(problem.solved(settings).result.values["m"]) if problem.formulation.horizon and not general else None


def export(problem: LoadedProblem, path: Path, m: int | None = None, max_m: int | None = None) -> list[Path]:
    """Write the model, and return the files written. An NL file's names go into .row and .col files beside it."""
    ending = output_format(path, FORMATS)
    if ending == "tex":
        shape = problem.shape(m, max_m)
        problem.warn_of_ignored()
        write_text(path, document(problem, shape.m, shape.max_m))
        return [path]
    model = plain_model(problem, m, max_m)
    try:
        if ending == "nl":
            texts = {name: io.StringIO() for name in (path, path.with_suffix(".row"), path.with_suffix(".col"))}
            NLWriter().write(model, *texts.values(), symbolic_solver_labels=True, linear_presolve=False)
            for name, text in texts.items():
                write_text(name, text.getvalue())
            return list(texts)
        with replacing(path) as temporary:
            writer = WriterFactory("gams" if ending == "gms" else "bar")
            labels = {"labeler": _gams_names() if ending == "gms" else _ShortNames()}
            writer(model, str(temporary), lambda capability: True, labels)
    except InputError:
        raise
    except (RuntimeError, NotImplementedError, ValueError) as error:
        said = " ".join(str(error).split())[:200]
        raise InputError(f"{path}: this format cannot hold the model ({said}). Export it as .nl instead.") from None
    return [path]


def _ascii(name: str) -> str:
    """A name with its Greek letters spelled out, its accents dropped, and any other letter by its code."""

    def spelled(letter: str) -> str:
        if letter.isascii():
            return letter
        greek = re.fullmatch(r"GREEK (SMALL|CAPITAL) LETTER (?:\w+ )?(\w+)", unicodedata.name(letter, ""))
        if greek is None:
            return "" if unicodedata.combining(letter) else f"u{ord(letter):x}"
        word = greek[2].lower().replace("lamda", "lambda")
        return word.title() if greek[1] == "CAPITAL" else word

    return "".join(map(spelled, unicodedata.normalize("NFKD", name)))


def _gams_names() -> ShortNameLabeler:
    """Pyomo's own names for GAMS, but in ASCII. One that is taken, too long or reserved is numbered: s_pi_1_."""
    return ShortNameLabeler(
        60,
        prefix="s_",
        suffix="_",
        labeler=lambda component: re.sub(r"\W", "_", _ascii(component.name)),
        caseInsensitive=True,
        legalRegex=f"(?i)(?!({GAMS_WORDS.replace(' ', '|')})$)[a-z]",
    )


class _ShortNames:
    """Pyomo keeps BARON's names to 15 characters by dropping their starts. This trims each word instead."""

    def __init__(self) -> None:
        self.taken: set[str] = set()

    def __call__(self, component: pyo.Component) -> str:
        words = re.findall("[A-Za-z0-9]+", _ascii(component.name))
        words = words if words and words[0][0].isalpha() else ["x", *words]
        for count in itertools.count(1):
            parts = words[:6] + [str(count)] * (count > 1)
            while len("_".join(parts)) > 15:
                longest = max(range(len(parts)), key=lambda i: len(parts[i]) * parts[i].isalpha())
                parts[longest : longest + 1] = filter(None, [parts[longest][:-1]])
            name = "_".join(parts)
            if name.lower() not in self.taken:
                break
        self.taken.add(name.lower())
        return name
