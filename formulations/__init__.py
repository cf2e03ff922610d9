"""The models, one file each, and the pieces a new one is written from."""

from .toolkit.algebra import exp_integral, new_model, set_objective
from .toolkit.collocation import Collocated, collocate
from .toolkit.declarations import Option, Parameter, Value
from .toolkit.dynamics import Flow, Phase
from .toolkit.formulation import Escape, Formulation, Shape
from .toolkit.simulation import Condition

__all__ = [
    "Collocated",
    "Condition",
    "Escape",
    "Flow",
    "Formulation",
    "Option",
    "Parameter",
    "Phase",
    "Shape",
    "Value",
    "collocate",
    "exp_integral",
    "new_model",
    "set_objective",
]
