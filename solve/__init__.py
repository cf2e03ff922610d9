"""Solvers, the enumeration of m, the simulation check and results. Import what you need from `lotwise`."""
