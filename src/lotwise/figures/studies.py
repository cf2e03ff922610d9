"""The results of many solves: tornado and spider charts, and grids."""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes

from lotwise.errors import InputError, unknown
from lotwise.formulations.toolkit.symbols import maths_name

from .style import BLUE, GREEN, LINES, ORANGE, OUTSIDE, PINK, RED, SKY, Style, named, plain_axes

if TYPE_CHECKING:
    import pandas as pd

_MARKERS = "os^vDP*Xph"


def _label(table: "pd.DataFrame", name: str) -> str:
    own = table.attrs.get("symbols", {}).get(name)
    return named(name, table.attrs.get("latex", {}).get(name) or (maths_name(own) if own else ""))


def _responses(table: "pd.DataFrame", of: str) -> dict[str, Any]:
    """For each parameter's label, the percentage change in `of` by the parameter's change."""
    column = f"{of}_change_percent"
    if column not in table:
        raise unknown(
            "figure", of, [name.removesuffix("_change_percent") for name in table if "_change_percent" in name]
        )
    groups = table.groupby("parameter", sort=False)
    return {_label(table, name): rows.groupby("change_percent")[column].first() for name, rows in groups}


def plot_tornado(table: "pd.DataFrame", ax: Axes | None = None, of: str = "objective") -> Axes:
    """From a sensitivity table: the effect of each parameter's lowest and highest change, the largest on top.

    `table` is from `sensitivity`, and `of` is the column whose change is shown.
    `ax` is the Matplotlib axes to draw on, by default those of a new figure.
    """
    ax, responses = plain_axes(ax), _responses(table, of)
    ends = sorted({table["change_percent"].min(), table["change_percent"].max()})
    names = sorted(responses, key=lambda name: np.nan_to_num(responses[name][ends].abs().max()))
    for change, offset, colour, hatch in zip(ends, (0.2, -0.2), (SKY, ORANGE), ("", "////")):
        effects, places = np.array([responses[name][change] for name in names]), np.arange(len(names)) + offset
        style: Style = {"color": colour, "hatch": hatch, "edgecolor": "k", "linewidth": 0.5}
        ax.barh(places, np.nan_to_num(effects), 0.4, label=f"parameter {change:+g}%".replace("-", "−"), **style)
        for place in places[np.isnan(effects)]:
            ax.text(0, place, " no optimum", va="center", fontsize="x-small")
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set_yticks(range(len(names)), names)
    ax.set_xlabel(f"Change in {_label(table, of)} (%)")
    ax.legend(ncols=2, **OUTSIDE)
    return ax


def plot_spider(table: "pd.DataFrame", ax: Axes | None = None, of: str = "objective") -> Axes:
    """From a sensitivity table: a line for each parameter, through the base at 0.

    `table` is from `sensitivity`, and `of` is the column whose change is shown.
    `ax` is the Matplotlib axes to draw on, by default those of a new figure.
    """
    ax = plain_axes(ax)
    styles = zip(cycle((BLUE, RED, GREEN, "k", ORANGE, PINK, SKY)), cycle(LINES), cycle(_MARKERS))
    for (name, response), (colour, line, marker) in zip(_responses(table, of).items(), styles):
        points = sorted(({0.0: 0.0} | response.to_dict()).items())
        ax.plot(*zip(*points), color=colour, linestyle=line, marker=marker, markersize=5, linewidth=1.1, label=name)
    ax.set(xlabel="Change in the parameter (%)", ylabel=f"Change in {_label(table, of)} (%)")
    ax.legend(
        loc="center left",
        bbox_to_anchor=(1, 0.5),
        frameon=False,
        fontsize="small",
        handlelength=3,
        ncols=1 + len(ax.lines) // 17,
    )
    return ax


def plot_grid(table: "pd.DataFrame", ax: Axes | None = None, of: str = "objective") -> Axes:
    """From a batch over a grid: a curve for one parameter, a heat map for two. Unsolved points are left blank.

    `table` is from `batch`, and `of` is the column to show.
    `ax` is the Matplotlib axes to draw on, by default those of a new figure.
    """
    names = table.attrs.get("parameters", [])
    if len(names) not in (1, 2) or of not in table or not all(name in table for name in names):
        raise InputError(f"a plot needs a grid of one or two parameters, and the column {of}. Change the grid.")
    ax = plain_axes(ax)
    if len(names) == 1:
        rows = table.sort_values(names[0])
        ax.plot(rows[names[0]], rows[of], color=BLUE, marker="o" if len(rows) <= 40 else "", markersize=4)
    else:
        cells = table.groupby(names[::-1])[of].first().unstack()
        mesh = ax.pcolormesh(cells.columns, cells.index, cells, cmap="cividis", shading="nearest", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=_label(table, of))
    ax.set(xlabel=named(names[0]), ylabel=named(names[1] if names[1:] else of))
    return ax
