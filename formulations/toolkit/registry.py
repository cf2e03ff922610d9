"""Finding formulations: every file in the formulations folder, and files that the user names."""

import hashlib
import importlib
import importlib.util
import inspect
import linecache
import pkgutil
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType

from lotwise.errors import InputError, LotwiseError, unknown

from .formulation import Formulation

PACKAGE = "lotwise.formulations"


@dataclass(frozen=True)
class Source:
    """The text of a user's formulation file. It travels to workers, which may not see the file."""

    path: str
    text: str


@contextmanager
def blamed(path: str) -> Iterator[None]:
    """Turn an exception from the code in `path` into a message with its line."""
    try:
        yield
    except LotwiseError:
        raise
    except Exception as error:
        lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == path]
        if isinstance(error, SyntaxError) and error.filename == path:
            lines.append(error.lineno)
        if not lines:
            raise
        raise InputError(f"{path}, line {lines[-1]}: {type(error).__name__}: {error}. Mend that line.") from error


def _defined_in(module: ModuleType) -> dict[str, type[Formulation]]:
    found = {}
    for item in vars(module).values():
        ours = inspect.isclass(item) and issubclass(item, Formulation) and item.__module__ == module.__name__
        if ours and "name" in vars(item):
            if inspect.isabstract(item):
                missing = ", ".join(sorted(item.__abstractmethods__))
                raise InputError(f"{module.__file__}: {item.__name__} lacks the methods {missing}. Write them.")
            found[item.name] = item
    return found


def _bundled(stem: str) -> dict[str, type[Formulation]]:
    name = f"{PACKAGE}.{stem}"
    with blamed(getattr(importlib.util.find_spec(name), "origin", "")):
        return _defined_in(importlib.import_module(name))


def from_source(source: Source) -> dict[str, type[Formulation]]:
    """Run a user's file and return the formulations that it defines."""
    name = "lotwise_formulation_" + hashlib.sha256((source.path + source.text).encode()).hexdigest()[:16]
    if name not in sys.modules:
        module = sys.modules[name] = ModuleType(name)
        module.__file__ = source.path
        linecache.cache[source.path] = (len(source.text), None, source.text.splitlines(True), source.path)
        try:
            with blamed(source.path):
                exec(compile(source.text, source.path, "exec"), vars(module))
        except BaseException:
            del sys.modules[name]
            raise
    found = _defined_in(sys.modules[name])
    if not found:
        raise InputError(f"{source.path}: no model is defined. Write a subclass of Formulation that has a `name`.")
    return found


def _stems() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(sys.modules[PACKAGE].__path__) if not module.ispkg]


def formulations(source: Source | None = None) -> dict[str, type[Formulation]]:
    """Every model by name. One in the user's file replaces a bundled one of the same name."""
    found = {name: item for stem in _stems() for name, item in _bundled(stem).items()}
    return dict(sorted((found | (from_source(source) if source else {})).items()))


def find(name: str, source: Source | None = None) -> type[Formulation]:
    """One model. A file named after it is tried first, so that a broken neighbour does not matter."""
    found = from_source(source) if source else {}
    stem = name.replace("-", "_")
    if name not in found and (f"{PACKAGE}.{stem}" in sys.modules or stem in _stems()):
        found = _bundled(stem)
    if name not in found:
        found = formulations(source)
    if name not in found:
        raise unknown("model", name, found)
    return found[name]
