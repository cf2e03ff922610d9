"""Registers `lotwise.ipopt` with Pyomo's SolverFactory, without being the one to import Pyomo."""

import sys
from importlib.machinery import ModuleSpec
from importlib.util import find_spec
from types import ModuleType
from typing import Any

FACTORY = "pyomo.opt.base.solvers"


def _plugin(**arguments: Any) -> Any:
    from .solve.nlp.plugin import IpoptPlugin

    return IpoptPlugin(**arguments)


def _register(module: ModuleType) -> None:
    module.SolverFactory.register("lotwise.ipopt", doc="Ipopt in this process, with derivatives from CasADi")(_plugin)


class _AfterImport:
    """An import hook that acts once, when Pyomo loads its factory."""

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if name != FACTORY:
            return None
        sys.meta_path.remove(self)
        spec: Any = find_spec(name)
        execute = spec.loader.exec_module

        def execute_and_register(module: ModuleType) -> None:
            execute(module)
            _register(module)

        spec.loader.exec_module = execute_and_register
        return spec


def register_with_pyomo() -> None:
    if FACTORY in sys.modules:
        _register(sys.modules[FACTORY])
    else:
        sys.meta_path.insert(0, _AfterImport())
