"""Finding formulations: every file in the formulations folder, and files or classes that the user gives."""

import copyreg
import hashlib
import importlib
import importlib.util
import inspect
import linecache
import os
import pickle
import pkgutil
import sys
import traceback
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from types import ModuleType

from lotwise.errors import InputError, LotwiseError, unknown

from .formulation import Formulation

PACKAGE = "lotwise.formulations"
Home = tuple[int, str]  # the process that first pickled a class, and its mark for that class
_HOMES: dict[type[Formulation], Home] = {}


@dataclass(frozen=True)
class Source:
    """The text of a user's formulation file. It travels to workers, which may not see the file."""

    path: str
    text: str


@dataclass(frozen=True)
class UserClass:
    """A user's class. One from a notebook or a script is pickled whole, since no other process can import it."""

    kind: type[Formulation]

    def __post_init__(self) -> None:
        if not isinstance(getattr(self.kind, "name", None), str):
            raise InputError(f'the class {self.kind.__name__} has no name. Add a line like name = "my-model".')
        _require_methods(self.kind, "formulation")
        if not self.kind.__module__.startswith(PACKAGE):
            copyreg.pickle(self.kind, _reduce_instance)  # a result holds an instance

    @property
    def path(self) -> str:
        """The file or the notebook cell in which its methods were written."""
        methods = (x for x in vars(self.kind).values() if inspect.isfunction(x))
        return next((x.__code__.co_filename for x in methods if x.__module__ == self.kind.__module__), "")

    @property
    def text(self) -> str:
        """The class statement, if Python has kept it."""
        try:
            return inspect.getsource(self.kind)
        except (OSError, TypeError):
            return ""

    def __reduce__(self) -> tuple[Callable[[Home, bytes], "UserClass"], tuple[Home, bytes]]:
        import cloudpickle

        try:
            packed = cloudpickle.dumps(self.kind)
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(
                f"the class {self.kind.__name__} uses something that cannot go to another process ({error}). "
                "Define the class in a file, and give that file as the formulation."
            ) from error
        return _unpacked, (_HOMES.setdefault(self.kind, (os.getpid(), uuid.uuid4().hex)), packed)


UserCode = Source | UserClass


def _unpacked(home: Home, packed: bytes) -> UserClass:
    """At home the class itself serves. Unpickling it there would cut its methods off from the notebook's variables."""
    originals = [kind for kind, known in _HOMES.items() if known == home and home[0] == os.getpid()]
    kind = originals[0] if originals else pickle.loads(packed)
    _HOMES.setdefault(kind, home)
    return UserClass(kind)


def _reduce_instance(
    item: Formulation,
) -> tuple[Callable[[UserClass], Formulation], tuple[UserClass], dict[str, object]]:
    return _blank_instance, (UserClass(type(item)),), vars(item)


def _blank_instance(given: UserClass) -> Formulation:
    return object.__new__(given.kind)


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


def _require_methods(kind: type[Formulation], place: str) -> None:
    if inspect.isabstract(kind):
        missing = ", ".join(sorted(kind.__abstractmethods__))
        raise InputError(f"{place}: {kind.__name__} lacks the methods {missing}. Write them.")


def _defined_in(module: ModuleType) -> dict[str, type[Formulation]]:
    found = {}
    for item in vars(module).values():
        ours = inspect.isclass(item) and issubclass(item, Formulation) and item.__module__ == module.__name__
        if ours and "name" in vars(item):
            _require_methods(item, str(module.__file__))
            found[item.name] = item
    return found


def _bundled(stem: str) -> dict[str, type[Formulation]]:
    name = f"{PACKAGE}.{stem}"
    with blamed(getattr(importlib.util.find_spec(name), "origin", "")):
        return _defined_in(importlib.import_module(name))


def from_source(source: UserCode) -> dict[str, type[Formulation]]:
    """The user's formulations by name. A file is run to find them."""
    if isinstance(source, UserClass):
        return {source.kind.name: source.kind}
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


def formulations(source: UserCode | None = None) -> dict[str, type[Formulation]]:
    """Every model by name. One of the user's replaces a bundled one of the same name."""
    found = {name: item for stem in _stems() for name, item in _bundled(stem).items()}
    return dict(sorted((found | (from_source(source) if source else {})).items()))


def find(name: str, source: UserCode | None = None) -> type[Formulation]:
    """One model. A file named after it is tried first, so that a broken neighbour does not matter."""
    found = from_source(source) if source else {}
    stem = name.replace("-", "_")
    if name not in found and (f"{PACKAGE}.{stem}" in sys.modules or stem in _stems()):
        found = _bundled(stem)
    if name not in found:
        found = formulations(source)
    if name not in found:
        raise unknown("model", name, found, {"cycle": "eoq epq emq", "horizon": "finite", "equations": "ode custom"})
    return found[name]
