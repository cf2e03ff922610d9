"""Proving an optimum global: the region, the cases, their meshes, and a global solver's bound on each."""
