"""Figures for a journal. Each function draws on the axes that it is given, or on new ones, and returns them.

Series differ in line style, marker or hatching as well as in colour, which is from Okabe and Ito's palette.
"""

from .objective import plot_objective, plot_surface
from .stock import plot_stock
from .studies import plot_grid, plot_spider, plot_tornado

__all__ = ["plot_grid", "plot_objective", "plot_spider", "plot_stock", "plot_surface", "plot_tornado"]
