"""The description of a model by stocks, phases and integrals, with its simulation and its Pyomo builder."""
