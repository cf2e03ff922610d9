"""Figures for a journal. Each function draws on the axes that it is given, or on new ones, and returns them.

Series differ in line style, marker or hatching as well as in colour, which is from Okabe and Ito's palette.
"""

from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .errors import InputError, unknown
from .formulations.toolkit.declarations import latex_name
from .solve.course import Arc
from .solve.result import Result, course_of
from .studies.landscape import landscape

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["plot_grid", "plot_objective", "plot_spider", "plot_stock", "plot_tornado"]

BLUE, ORANGE, SKY, GREEN, RED, PINK = "#0072B2", "#E69F00", "#56B4E9", "#009E73", "#D55E00", "#CC79A7"
_PHASE_STYLES = ((BLUE, "////"), (SKY, ""), (ORANGE, "...."), (RED, "\\\\\\\\"), (GREEN, "xxx"), (PINK, "||||"))
_KNOWN_PHASES = ("production", "depletion", "shortage", "clearing")
_LINES = ("-", "--", "-.", ":")
_MARKERS = "os^vDP*Xph"
_OUTSIDE: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False, "fontsize": "small"}


def _axes(ax: Axes | None) -> Axes:
    if ax is None:
        import matplotlib.pyplot as plt

        ax = plt.subplots(figsize=(6.4, 3.8), layout="constrained")[1]
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _text(name: object) -> str:
    return str(name).replace("$", r"\$")


def _named(name: str, symbol: str = "") -> str:
    words = _text(name.replace("_", " ").replace(".", ": "))
    return words if not symbol else f"${latex_name(symbol)}$" if symbol == name else f"{words} ${latex_name(symbol)}$"


def _objective_label(result: Result) -> str:
    name = course_of(result).formulation.objective_name()
    return f"Total {name}" if " " not in name else _text(name[0].upper() + name[1:])


def plot_stock(result: Result, ax: Axes | None = None) -> Axes:
    """The stocks over a cycle or the horizon, with the times marked. A lone stock has its phases shaded."""
    course = course_of(result).arcs(40 if not course_of(result).formulation.horizon or result.values["m"] <= 30 else 8)
    stocks = list(dict.fromkeys(stock for arc in course for stock in arc.stocks))
    if not stocks:
        raise InputError("this model has no stock to draw. Add [[phases]], or leave out the figure.")
    ax, crowded = _axes(ax), max(arc.cycle for arc in course) > 20
    if len(stocks) == 1:
        _shade_phases(ax, [arc for arc in course if arc.stocks], crowded)
    for stock, colour, line in zip(stocks, cycle(("k", BLUE, RED, GREEN, ORANGE, PINK, SKY)), cycle(_LINES)):
        own = [arc for arc in course if stock in arc.stocks]
        times = np.concatenate([own[0].times[:1], *(arc.times for arc in own), own[-1].times[-1:]])
        levels = np.concatenate([[0], *(arc.stocks[stock] for arc in own), [0]])
        label = _named(stock) if len(stocks) > 1 else "_"
        ax.plot(times, levels, color=colour, linestyle=line, linewidth=0.4 if crowded else 1.3, label=label)
    ax.axhline(0, color="k", linewidth=0.6)
    start, end = min(0, *(arc.times[0] for arc in course)), max(arc.times[-1] for arc in course)
    _mark_times(ax, result, end - start)
    ax.margins(y=0.1)
    levels = np.concatenate([level for arc in course for level in arc.stocks.values()])
    named = f" {_named(stocks[0], stocks[0] * (len(stocks[0]) < 3))}" if stocks == stocks[:1] != ["stock"] else ""
    ax.set(xlabel="Time $t$", ylabel=f"Stock{named}" + " (backlog below 0)" * bool(levels.min() < -1e-6 * levels.max()))
    ax.set_xlim(start, end + 0.01 * (end - start))
    ax.legend(ncols=2 if max(map(len, ax.get_legend_handles_labels()[1]), default=0) > 12 else 5, **_OUTSIDE)
    return ax


def _shade_phases(ax: Axes, course: list[Arc], crowded: bool) -> None:
    phases = list(dict.fromkeys(arc.phase for arc in course))
    known = all(phase in _KNOWN_PHASES for phase in phases)
    times, levels = np.concatenate([arc.times for arc in course]), np.hstack([[*arc.stocks.values()] for arc in course])
    for position, phase in enumerate(phases):
        colour, hatch = _PHASE_STYLES[_KNOWN_PHASES.index(phase) if known else position % len(_PHASE_STYLES)]
        tint = 1 - (0.7 if crowded else 0.3) * (1 - np.array(to_rgb(colour)))  # opaque, or SVG fades the hatching
        style: dict[str, Any] = {"facecolor": tuple(tint), "edgecolor": colour, "linewidth": 0}
        where = [arc.phase == phase for arc in course for _ in arc.times]
        ax.fill_between(times, levels[0], where=where, hatch="" if crowded else hatch, label=_text(phase), **style)


def _mark_times(ax: Axes, result: Result, span: float) -> None:
    """A line and a symbol at each time. Times that coincide share one label."""
    formulation, _, policy = course_of(result)
    labels: dict[float, list[str]] = {}
    for value in () if formulation.horizon else formulation.values:
        symbol = value.symbol or formulation.usual_symbols.get(value.name, value.name)
        if value.unit == "time" and value.name in formulation.policy:
            time = float(policy[value.name])
            same = next((other for other in labels if abs(other - time) <= 1e-6 * span), time)
            labels.setdefault(same, []).append(latex_name(symbol))
    marked = [0.0]
    for time in sorted(labels, reverse=True):
        ax.axvline(time, color="0.5", linewidth=0.6, linestyle=":")
        crowded = any(0 <= other - time < 0.05 * span for other in marked if other) or len(marked) == 1
        place: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points", "va": "top"}
        lower = 11 * sum(0 <= other - time < 0.04 * span for other in marked if other)
        shift, side = ((-2, -2 - lower), "right") if crowded else ((2, -2), "left")
        ax.annotate(f"${' = '.join(labels[time])}$", (time, 1), shift, ha=side, **place)
        marked.append(time)


def plot_objective(result: Result, ax: Axes | None = None) -> Axes:
    """The objective around the optimum: by m for a horizon, otherwise a curve or a contour by simulation."""
    ax, label = _axes(ax), _objective_label(result)
    star: dict[str, Any] = {"marker": "*", "markersize": 13, "color": RED, "markeredgecolor": "k", "linestyle": ""}
    star |= {"label": "published policy" if result.published else "optimum", "zorder": 3}
    formulation, _, policy = course_of(result)
    numbers = formulation.whole_numbers
    continuous = [name for name in formulation.independent if name not in numbers]
    if (
        formulation.horizon
        or (result.enumeration and (len(result.enumeration.names) == 1 or not continuous))
        or (numbers and not continuous)
    ):
        name = result.enumeration.names[0] if result.enumeration else numbers[0]
        tried = {int(result.values[name]): result.objective}
        for row in result.enumeration.rows() if result.enumeration else ():  # with the other numbers at their best
            known = [x for x in (tried.get(int(row[name] or 0)), row["objective"]) if x is not None]
            tried |= {int(row[name] or 0): (min if result.sense == "min" else max)(known)} if known else {}
        tried = dict(sorted(tried.items()))
        distance = {m: abs(x - result.objective) for m, x in tried.items()}
        reach = max(0.5 * abs(result.objective), sorted(distance.values())[:3][-1])
        shown = [m for m in distance if distance[m] <= reach]
        line = "-" if len(shown) > max(shown) - min(shown) else ":"
        ax.plot(shown, [tried[m] for m in shown], marker="o", markersize=4, linestyle=line, color=BLUE)
        ax.plot(result.values[name], result.objective, **star)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set(xlabel="Number of replenishments $m$" if formulation.horizon else f"${latex_name(name)}$", ylabel=label)
    elif not continuous:
        raise InputError("this model leaves nothing to choose, so there is no curve to draw. Leave out the figure.")
    else:
        axes, objective = landscape(result)
        symbols = {x.name: x.symbol or x.name * (len(x.name) < 3) for x in formulation.values}
        labels, best = [_named(name, symbols[name]) for name in axes], [policy[name] for name in axes]
        if len(axes) == 1:
            ax.plot(*axes.values(), objective, color=BLUE)
            ax.plot(best[0], result.check.objective if result.check else result.objective, **star)
        else:
            if np.isfinite(objective).sum() > 8:
                near = np.nanquantile(
                    objective,
                    np.linspace(0.15, 0.9, 7) ** 2 if result.sense == "min" else 1 - np.linspace(0.9, 0.15, 7) ** 2,
                )
                lines = ax.contour(
                    *axes.values(), objective.T, np.unique(near), colors=BLUE, linewidths=0.9, linestyles="-"
                )
                ax.clabel(lines, fmt="%.5g", fontsize="small")
            ax.plot(*best, **star)
        ax.set(xlabel=labels[0], ylabel=labels[1] if labels[1:] else label)
    handles = ax.get_legend_handles_labels()[0]
    contours = [Line2D([], [], color=BLUE, label=label.lower())] * (ax.get_ylabel() != label)
    ax.legend(handles=[*handles, *contours], ncols=2, **_OUTSIDE)
    return ax


def _responses(table: "pd.DataFrame", of: str) -> dict[str, Any]:
    """For each parameter's label, the percentage change in `of` by the parameter's change."""
    column, symbols = f"{of}_change_percent", table.attrs.get("symbols", {})
    if column not in table:
        raise unknown(
            "figure", of, [name.removesuffix("_change_percent") for name in table if "_change_percent" in name]
        )
    groups = table.groupby("parameter", sort=False)
    return {
        _named(name, symbols.get(name, "")): rows.groupby("change_percent")[column].first() for name, rows in groups
    }


def plot_tornado(table: "pd.DataFrame", ax: Axes | None = None, of: str = "objective") -> Axes:
    """From a sensitivity table: the effect of each parameter's lowest and highest change, the largest on top."""
    ax, responses = _axes(ax), _responses(table, of)
    ends = sorted({table["change_percent"].min(), table["change_percent"].max()})
    names = sorted(responses, key=lambda name: np.nan_to_num(responses[name][ends].abs().max()))
    for change, offset, colour, hatch in zip(ends, (0.2, -0.2), (SKY, ORANGE), ("", "////")):
        effects, places = np.array([responses[name][change] for name in names]), np.arange(len(names)) + offset
        style: dict[str, Any] = {"color": colour, "hatch": hatch, "edgecolor": "k", "linewidth": 0.5}
        ax.barh(places, np.nan_to_num(effects), 0.4, label=f"parameter {change:+g}%".replace("-", "−"), **style)
        for place in places[np.isnan(effects)]:
            ax.text(0, place, " no optimum", va="center", fontsize="x-small")
    ax.axvline(0, color="k", linewidth=0.8)
    ax.set_yticks(range(len(names)), names)
    ax.set_xlabel(f"Change in {_named(of)} (%)")
    ax.legend(ncols=2, **_OUTSIDE)
    return ax


def plot_spider(table: "pd.DataFrame", ax: Axes | None = None, of: str = "objective") -> Axes:
    """From a sensitivity table: a line for each parameter, through the base at 0."""
    ax = _axes(ax)
    styles = zip(cycle((BLUE, RED, GREEN, "k", ORANGE, PINK, SKY)), cycle(_LINES), cycle(_MARKERS))
    for (name, response), (colour, line, marker) in zip(_responses(table, of).items(), styles):
        points = sorted(({0.0: 0.0} | response.to_dict()).items())
        ax.plot(*zip(*points), color=colour, linestyle=line, marker=marker, markersize=5, linewidth=1.1, label=name)
    ax.set(xlabel="Change in the parameter (%)", ylabel=f"Change in {_named(of)} (%)")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize="small", handlelength=3)
    return ax


def plot_grid(table: "pd.DataFrame", ax: Axes | None = None, of: str = "objective") -> Axes:
    """From a batch over a grid: a curve for one parameter, a heat map for two. Unsolved points are left blank."""
    names = table.attrs.get("parameters", [])
    if len(names) not in (1, 2) or of not in table or not all(name in table for name in names):
        raise InputError(f"a plot needs a grid of one or two parameters, and the column {of}. Change the grid.")
    ax = _axes(ax)
    if len(names) == 1:
        rows = table.sort_values(names[0])
        ax.plot(rows[names[0]], rows[of], color=BLUE, marker="o" if len(rows) <= 40 else "", markersize=4)
    else:
        cells = table.groupby(names[::-1])[of].first().unstack()
        mesh = ax.pcolormesh(cells.columns, cells.index, cells, cmap="cividis", shading="nearest", rasterized=True)
        ax.figure.colorbar(mesh, ax=ax, label=_named(of))
    ax.set(xlabel=_named(names[0]), ylabel=_named(names[1] if names[1:] else of))
    return ax
