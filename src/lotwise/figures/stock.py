"""The stocks over time."""

from collections.abc import Mapping, Sequence
from itertools import cycle, groupby

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation, Transform

from lotwise.errors import InputError
from lotwise.formulations.phased.described import Described
from lotwise.formulations.toolkit.symbols import is_word, maths_name
from lotwise.solve.course import Arc
from lotwise.solve.marks import marks
from lotwise.solve.result import Result, course_of

from .style import BLUE, GREEN, LINES, ORANGE, OUTSIDE, PINK, RED, SKY, Style, plain_axes, text

_PHASE_STYLES = ((BLUE, "////"), (SKY, ""), (ORANGE, "...."), (RED, "\\\\\\\\"), (GREEN, "xxx"), (PINK, "||||"))
_KNOWN_PHASES = ("production", "depletion", "shortage", "clearing")
DWARFED = 12  # a stock this many times smaller than another gets an axis of its own
ROW = 13  # points, for a row of labels
LETTER = 4.6  # points, for a letter of a label


def plot_stock(result: Result, ax: Axes | None = None) -> Axes:
    """The stocks over a cycle or the horizon, with the phases named and the times marked.

    A stock that is far smaller than another has an axis of its own, on the right.

    `result` is from `solve`. `ax` is the Matplotlib axes to draw on, by default those of a new figure.
    """
    formulation, p, policy = course_of(result)
    course = course_of(result).arcs(40 if not formulation.horizon or result.values["m"] <= 30 else 8)
    stocks = list(dict.fromkeys(stock for arc in course for stock in arc.stocks))
    if not stocks:
        raise InputError("this model has no stock to draw. Add [[phases]], or leave out the figure.")
    ax, crowded = plain_axes(ax), max(arc.cycle for arc in course) > 20
    start, end = min(0, *(arc.times[0] for arc in course)), max(arc.times[-1] for arc in course)
    ax.set(xlim=(start, end + 0.01 * (end - start)), xlabel="Time $t$")
    lone = formulation.notation().get("I", "I") if isinstance(formulation, Described) else "I"
    symbols = {stock: lone if stock == "stock" and not stocks[1:] else maths_name(stock) for stock in stocks}
    labels = {x: text(x.replace("_", " ")) if is_word(symbols[x]) else f"${symbols[x]}(t)$" for x in stocks}
    handles = [] if stocks[1:] else _shade_phases(ax, [arc for arc in course if arc.stocks], crowded)
    lines = _draw_stocks(ax, course, labels, 0.4 if crowded else 1.3)
    rows = 0
    if stocks[1:]:
        numbered, rows = _name_phases(ax, course) if not formulation.horizon else ([], 0)
        handles = [*lines, *numbered]
    _mark_times(ax, marks(formulation, p, policy, course))
    longest = max(len(str(handle.get_label())) for handle in handles)
    place: Style = OUTSIDE | {"bbox_transform": _raised(ax, ax.transAxes, ROW * 1.3 * rows)}
    ax.legend(handles=handles, ncols=max(1, min(5, int(_points(ax) / (LETTER * longest + 40)))), **place)
    return ax


def _points(ax: Axes) -> float:
    """The width of the axes."""
    return ax.bbox.width * 72 / ax.figure.dpi


def _raised(ax: Axes, transform: Transform, points: float) -> Transform:
    return transform + ScaledTranslation(0, points / 72, ax.figure.dpi_scale_trans)


def _draw_stocks(ax: Axes, course: Sequence[Arc], labels: Mapping[str, str], width: float) -> list[Artist]:
    curves = {}
    for stock in labels:
        own = [arc for arc in course if stock in arc.stocks]
        times = np.concatenate([own[0].times[:1], *(arc.times for arc in own), own[-1].times[-1:]])
        curves[stock] = times, np.concatenate([[0], *(arc.stocks[stock] for arc in own), [0]])
    sizes = {stock: np.abs(levels).max() for stock, (_, levels) in curves.items()}
    groups: list[list[str]] = []
    for stock in sorted(sizes, key=lambda stock: -sizes[stock]):
        empty = sizes[stock] <= 1e-9 * max(sizes.values())
        groups += [[]] if not groups or (DWARFED * sizes[stock] < sizes[groups[-1][0]] and not empty) else []
        groups[0 if empty else -1].append(stock)
    # Every axis has its 0 at the same height.
    tops = [sizes[group[0]] or 1 for group in groups]
    shares = np.concatenate([curves[stock][1] / top for group, top in zip(groups, tops) for stock in group])
    low, high = shares.min(), shares.max() if np.ptp(shares) else 1
    styles = dict(zip(labels, zip(cycle(("k", BLUE, RED, GREEN, ORANGE, PINK, SKY)), cycle(LINES))))
    lines: dict[str, Artist] = {}
    for number, (group, top) in enumerate(zip(groups, tops)):
        panel = ax.twinx() if number else ax
        if number:
            panel.spines[["top", "left", "bottom"]].set_visible(False)
            panel.spines["right"].set_position(("outward", 48 * (number - 1)))
        for stock in group:
            (colour, line), label = styles[stock], labels[stock] + (" (right axis)" if number else "")
            (lines[stock],) = panel.plot(*curves[stock], color=colour, linestyle=line, linewidth=width, label=label)
        named = f" {labels[group[0]]}" if len(group) == 1 and labels[group[0]] != "stock" else ""
        panel.set_ylabel(
            f"Stock{':' * (named[1:2] not in '$')}{named}" + " (backlog below 0)" * bool(low < -1e-6 and not number)
        )
        panel.set_ylim(top * (low - 0.04 * (high - low)), top * (high + 0.16 * (high - low)))
    ax.axhline(0, color="k", linewidth=0.6)
    return [lines[stock] for stock in labels]


def _shade_phases(ax: Axes, course: list[Arc], crowded: bool) -> list[Artist]:
    phases, shaded = list(dict.fromkeys(arc.phase for arc in course)), list[Artist]()
    known = all(phase in _KNOWN_PHASES for phase in phases)
    times, levels = np.concatenate([arc.times for arc in course]), np.hstack([[*arc.stocks.values()] for arc in course])
    for position, phase in enumerate(phases):
        colour, hatch = _PHASE_STYLES[_KNOWN_PHASES.index(phase) if known else position % len(_PHASE_STYLES)]
        tint = 1 - (0.7 if crowded else 0.3) * (1 - np.array(to_rgb(colour)))  # opaque, or SVG fades the hatching
        style: Style = {
            "facecolor": tuple(tint),
            "edgecolor": colour,
            "linewidth": 0,
            "hatch": "" if crowded else hatch,
        }
        where = [arc.phase == phase for arc in course for _ in arc.times]
        shaded.append(ax.fill_between(times, levels[0], where=where, label=text(phase).lstrip("_"), **style))
    return shaded


def _name_phases(ax: Axes, course: Sequence[Arc]) -> tuple[list[Artist], int]:
    """A row of spans above the axes for each timeline. A name that does not fit its span goes into the legend."""
    numbered: list[Artist] = []
    timelines, scale = list(dict.fromkeys(arc.timeline for arc in course)), 0.9 * _points(ax) / np.ptp(ax.get_xlim())
    for (timeline, phase), group in groupby(course, lambda arc: (arc.timeline, arc.phase)):
        arcs, height = list(group), 4 + ROW * 1.3 * (len(timelines) - 1 - timelines.index(timeline))
        start, end, label = arcs[0].times[0], arcs[-1].times[-1], text(phase)
        if LETTER * len(phase) > scale * (end - start):
            label = f"({len(numbered) + 1})"
            numbered.append(Line2D([], [], linestyle="", label=f"{label} {text(phase)}"))
        above = _raised(ax, ax.get_xaxis_transform(), height)
        ax.add_artist(
            Line2D([start, end], [1, 1], color="0.3", linewidth=0.7, marker="|", transform=above, clip_on=False)
        )
        ax.text((start + end) / 2, 1, label, ha="center", va="bottom", size=8, transform=_raised(ax, above, 1))
    return numbered, len(timelines)


def _mark_times(ax: Axes, marked: Mapping[float, list[str]]) -> None:
    """A line and a label at each time. A label that would cover another goes a row lower."""
    scale, start = 0.9 * _points(ax) / np.ptp(ax.get_xlim()), ax.get_xlim()[0]
    reached: list[float] = []  # by the labels of each row, in points
    for time, labels in marked.items():
        ax.axvline(time, color="0.5", linewidth=0.6, linestyle=":")
        if labels:
            label, place = " = ".join(labels), (time - start) * scale
            width = 3 + LETTER * sum(
                letter.isalnum() or letter in "+-=" for letter in label.replace("mathrm", "").replace("frac", "")
            )
            left = place > width  # of the line, unless the axis is there
            row = next((i for i, x in enumerate(reached) if x <= place - width * left), len(reached))
            reached[row : row + 1] = [place + width * (not left)]
            style: Style = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points", "va": "top"}
            ax.annotate(
                f"${label}$", (time, 1), (-2 if left else 2, -2 - ROW * row), ha="right" if left else "left", **style
            )
