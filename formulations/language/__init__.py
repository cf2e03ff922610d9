"""Formulas: reading, trees, evaluating and typesetting."""
