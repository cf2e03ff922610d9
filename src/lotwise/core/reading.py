"""From what a user names to what states a problem."""

import os
from collections.abc import Mapping
from pathlib import Path

from lotwise.errors import InputError, located
from lotwise.files.catalogue import named_document
from lotwise.files.documents import read_document, without_null_texts
from lotwise.files.text import read_text
from lotwise.formulations.toolkit.formulation import Formulation
from lotwise.formulations.toolkit.registry import Source, UserClass, UserCode

PathLike = str | os.PathLike[str]
GivenFormulation = PathLike | type[Formulation] | None
Statement = tuple[Mapping[str, object], str, UserCode | None]  # a file's contents, where they are from, and own models


def read_source(formulation: GivenFormulation) -> UserCode | None:
    if formulation is None:
        return None
    if isinstance(formulation, str | os.PathLike):
        return Source(str(formulation), read_text(Path(formulation)))
    if isinstance(formulation, type) and issubclass(formulation, Formulation):
        return UserClass(formulation)
    raise InputError(
        f"formulation is {formulation!r:.80}. Give the path of a Python file, or a subclass of Formulation itself."
    )


def read_problem(
    problem: PathLike | Mapping[str, object], variant: str | None = None, formulation: GivenFormulation = None
) -> Statement:
    """Read a file, a bundled parameter set, or a dict shaped like a file."""
    source = read_source(formulation)
    if isinstance(problem, Mapping):
        origin, document = "problem", problem
    elif Path(problem).exists() and not Path(problem).is_dir():
        origin, document = str(problem), read_document(Path(problem))
    else:
        origin, document = str(problem), named_document(str(problem), source)
    with located(origin):
        document = without_null_texts(document, "title", "variant")
        if isinstance(source, UserClass) and document.get("model", source.kind.name) != source.kind.name:
            raise InputError(
                f'the model is "{document["model"]}", but the class {source.kind.__name__} has '
                f'name = "{source.kind.name}", so it would not be used. Make the two names the same.'
            )
    return {**document, **({"variant": variant} if variant else {})}, origin, source
