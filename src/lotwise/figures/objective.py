"""The objective around an optimum: a curve, contours or a surface."""

import math
from collections.abc import Sequence
from itertools import cycle

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.contour import QuadContourSet
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d import Axes3D

from lotwise.errors import InputError
from lotwise.formulations.toolkit.formulation import sign_of
from lotwise.formulations.toolkit.symbols import with_index
from lotwise.solve.models import pinned_value
from lotwise.solve.result import Result, course_of
from lotwise.studies.landscape import Landscape, continuous, landscape, onto_border, variables

from .style import BLUE, GREEN, LINES, ORANGE, OUTSIDE, PINK, RED, Style, named, new_axes, plain_axes, text

BARRED = "0.9"  # the colour of what is infeasible
CONTOURS = np.linspace(0.2, 0.9, 6) ** 2  # the share of the feasible region within each contour
SURFACE = 31  # points along an axis


def _aim(result: Result) -> str:
    name = course_of(result).formulation.objective_name()
    return f"Total {name}" if " " not in name else text(name[0].upper() + name[1:])


def _label(result: Result, name: str) -> str:
    stem, _, index = name.rstrip("]").partition("[")
    symbol = course_of(result).formulation.latex_symbols()[stem]
    return f"${with_index(symbol, index)}$" if index else named(name, symbol)


def _star(result: Result) -> Style:
    label = "published policy" if result.published else "optimum"
    style = {"marker": "*", "markersize": 13, "color": RED, "markeredgecolor": "k", "linestyle": "", "clip_on": False}
    return style | {"label": label, "zorder": 5}


def _simulated(result: Result) -> float:
    return result.check.objective if result.check else result.objective


def plot_objective(result: Result, ax: Axes | None = None, over: Sequence[str] | str | None = None) -> Axes:
    """The objective around the optimum, by simulation: a curve over one variable, or contours over two.

    `over` names the variables, such as `["p", "T"]`, `"lot_size"` or `"cycle_end[1]"`. The other independent ones stay
    at their optimal values. The default is a whole number such as m if one was enumerated, and otherwise the first
    and the last independent variable. What is infeasible is shaded.

    `result` is from `solve`. `ax` is the Matplotlib axes to draw on, by default those of a new figure.
    """
    formulation, names = course_of(result).formulation, variables(result, over)
    numbers, tried = formulation.whole_numbers, result.enumeration
    if over is None and (formulation.horizon or (tried and len(tried.names) == 1) or (numbers and not names)):
        names = [tried.names[0] if tried else numbers[0]]
    if not names:
        raise InputError("this model leaves nothing to choose, so there is no curve to draw. Leave out the figure.")
    whole, others = [x for x in names if x in numbers], [x for x in names if x not in numbers]
    if formulation.horizon and "m" in whole and names[1:]:
        raise InputError("each m has times of its own. Draw the objective over m alone, or over other variables.")
    ax, further = plain_axes(ax), list[Artist]()
    if not others:
        _by_whole_numbers(ax, result, whole)
    elif whole:
        _family(ax, result, whole[0], others[0])
    else:
        further = (_contours if names[1:] else _curve)(ax, result, landscape(result, names))
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 9))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=not others, steps=[1, 2, 5, 10]))
    handles = [*ax.get_legend_handles_labels()[0], *further]
    ax.legend(handles=handles, ncols=2 if max(len(str(x.get_label())) for x in handles) > 14 else 3, **OUTSIDE)
    return ax


def _by_whole_numbers(ax: Axes, result: Result, names: list[str]) -> None:
    """The optimum at each value that was tried. A second name gives a line for each of its values near its best."""
    name, best = names[0], min if result.sense == "min" else max
    rows = [*(result.enumeration.rows() if result.enumeration else ()), result.values | {"objective": result.objective}]
    lines: dict[int, dict[int, float]] = {}
    for row in rows:
        if (objective := row["objective"]) is not None:
            value, other = (int(row.get(x, result.values[x]) or 0) for x in (name, names[-1]))
            line = lines.setdefault(other if names[1:] else 0, {})
            line[value] = best(objective, line.get(value, objective))
    nearest = sorted(sorted(lines, key=lambda other: abs(other - result.values[names[-1]]))[:5])
    for other, colour, marker in zip(nearest, (BLUE, GREEN, ORANGE, PINK, "k"), "os^vD"):
        distance = {m: abs(x - result.objective) for m, x in sorted(lines[other].items())}
        reach = max(0.5 * abs(result.objective), sorted(distance.values())[:3][-1])
        shown = [m for m in distance if distance[m] <= reach]
        style: Style = {"marker": marker, "markersize": 4, "linestyle": "-" if len(shown) > np.ptp(shown) else ":"}
        label = f"{_label(result, names[1])} = {other}" if names[1:] else "_"
        ax.plot(shown, [lines[other][m] for m in shown], color=colour, label=label, **style)
    ax.plot(result.values[name], result.objective, **_star(result))
    horizon = course_of(result).formulation.horizon and name == "m"
    ax.set(xlabel="Number of replenishments $m$" if horizon else _label(result, name), ylabel=_aim(result))


def _family(ax: Axes, result: Result, number: str, name: str) -> None:
    """A curve for each value of a whole number next to its best."""
    best = int(result.values[number])
    for value, colour, line in zip(
        range(best - 2, best + 3), (PINK, GREEN, BLUE, ORANGE, "k"), (":", "--", "-", "-.", ":")
    ):
        found = landscape(result, [name], {number: value})
        if found.feasible.any():
            label = f"{_label(result, number)} = {value}"
            ax.plot(found.axes[name], found.objective, color=colour, linestyle=line, label=label)
    ax.plot(pinned_value(course_of(result).policy, name), _simulated(result), **_star(result))
    ax.set(xlabel=_label(result, name), ylabel=_aim(result))


def _curve(ax: Axes, result: Result, found: Landscape) -> list[Artist]:
    ((name, axis),) = found.axes.items()
    ax.plot(axis, found.objective, color=BLUE)
    ax.plot(pinned_value(course_of(result).policy, name), _simulated(result), **_star(result))
    for place in np.flatnonzero(found.feasible & np.isnan(found.extended)):  # a jump
        ends = found.objective.take([place - 1, place + 1], mode="clip")
        ax.plot([axis[place]] * 2, ends, color=BLUE, linestyle=":", linewidth=0.8)
    ax.set(xlabel=_label(result, name), ylabel=_aim(result), xlim=axis[[0, -1]])
    if found.feasible.all():
        return []
    beside = np.convolve(~found.feasible, [1, 1, 1], "same") > 0
    ax.fill_between(axis, 0, 1, where=beside.tolist(), color=BARRED, linewidth=0, transform=ax.get_xaxis_transform())
    return [Patch(color=BARRED, label="infeasible" + "".join(f": {text(x)}" for x in list(found.margins)[:1]))]


def _levels(objective: np.ndarray, sign: int) -> tuple[np.ndarray, int]:
    """Round values for the contours, and the decimals that they have."""
    levels = np.unique(sign * np.nanquantile(sign * objective, CONTOURS))
    gaps = np.diff(np.sort([*levels, sign * np.nanmin(sign * objective)]))
    decimals = -math.floor(math.log10(gaps[gaps > 0].min(initial=np.inf) / 2)) if gaps.any() else 0
    return np.unique(np.round(levels, decimals)), max(decimals, 0)


def _label_places(lines: QuadContourSet, found: Landscape, optimum: Sequence[float]) -> list[tuple[float, float]]:
    """For each contour, its point that is farthest from the edges, the optimum, what is blank, and the other labels."""
    low, size = (np.array([end(axis) for axis in found.axes.values()]) for end in (np.min, np.ptp))
    grid = np.stack(np.meshgrid(*found.axes.values(), indexing="ij"), -1)
    taken, places = (np.vstack([optimum, grid[np.isnan(found.objective)]]) - low) / size, []
    for path in lines.get_paths():
        points = (np.reshape(path.vertices, (-1, 2)) - low) / size
        if len(points):
            apart = np.linalg.norm(points[:, None] - taken, axis=-1).min(1)
            room = np.minimum(apart, 1.5 * np.minimum(points, 1 - points).min(1))
            if room.max() > 0.07:  # about half the length of a label
                taken = np.vstack([taken, points[room.argmax()]])
                places.append(tuple(low + size * taken[-1]))
    return places


def _contours(ax: Axes, result: Result, found: Landscape) -> list[Artist]:
    axes, optimum = list(found.axes.values()), [pinned_value(course_of(result).policy, name) for name in found.axes]
    (levels, decimals), aim = _levels(found.objective, sign_of(result.sense)), _aim(result)
    # Contours run on under the shading where a constraint explains it, so that they end on its very boundary.
    explained = np.any([found.feasible, *(margin > 0 for margin in found.margins.values())], axis=0)
    heights = np.where(explained, found.extended, np.nan).T
    lines = ax.contour(*axes, heights, levels, colors=BLUE, linewidths=0.9, linestyles="solid", zorder=1)
    if places := _label_places(lines, found, optimum):
        ax.clabel(lines, fmt=f"%.{decimals}f", fontsize="small", manual=places, zorder=4)
    handles: list[Artist] = [Line2D([], [], color=BLUE, linewidth=0.9, label=aim[0].lower() + aim[1:])]
    if not found.feasible.all():
        (shade,) = ax.contourf(*axes, found.feasible.T * 1.0, [-1, 0.5], colors=[BARRED], zorder=0).get_paths()
        shade.vertices = onto_border(result, found, np.asarray(shade.vertices))
        handles.append(Patch(color=BARRED, label="infeasible"))
    for (name, margin), line in zip(found.margins.items(), cycle(LINES[1:])):
        ax.contourf(*axes, margin.T, [0, 2 * np.nanmax(margin)], colors=[BARRED], zorder=2)
        ax.contour(*axes, margin.T, [0], colors="k", linewidths=1.1, linestyles=line, zorder=3)
        style: Style = {"color": "k", "linewidth": 1.1, "linestyle": line}
        handles.append(Line2D([], [], label=text(name).lstrip("_"), **style))
    ax.plot(*optimum, **_star(result))
    ax.set(**dict(zip(("xlabel", "ylabel"), (_label(result, name) for name in found.axes))))
    return handles


def plot_surface(result: Result, ax: Axes | None = None, over: Sequence[str] | str | None = None) -> Axes:
    """The objective as a surface over two continuous variables, which `over` names as for `plot_objective`.

    `ax` must have been made with `projection="3d"`.

    `result` is from `solve`.
    """
    formulation, _, policy = course_of(result)
    names = variables(result, over)
    if len(names) < 2 or set(names) & set(formulation.whole_numbers) or (formulation.horizon and over is None):
        example = ", such as cycle_end[1],cycle_end[2]" if formulation.horizon else ""
        few = len(continuous(formulation)) < 2 and not formulation.horizon
        mend = "This model has fewer, so draw the objective as a curve." if few else f"Name two with over{example}."
        raise InputError(f"a surface needs two continuous variables. {mend}")
    found, ax = landscape(result, names, points=SURFACE), new_axes("3d") if ax is None else ax
    if not isinstance(ax, Axes3D):
        raise InputError('a surface needs three-dimensional axes. Make them with add_subplot(projection="3d").')
    ax.computed_zorder = False  # or the surface hides the optimum
    grid = np.meshgrid(*found.axes.values(), indexing="ij")
    style: Style = {"cmap": "cividis", "edgecolor": "k", "linewidth": 0.15, "alpha": 0.9}
    ax.plot_surface(*grid, found.objective, rstride=1, cstride=1, **style)
    star = _star(result) | {"in_layout": False}  # it has no place on the page until it is projected
    ax.plot(*([pinned_value(policy, name)] for name in names), [_simulated(result)], **star)
    ax.set(xlabel=_label(result, names[0]), ylabel=_label(result, names[1]))
    ax.set_zlabel(_aim(result), labelpad=14)
    ax.ticklabel_format(useOffset=False, scilimits=(-4, 9))
    ax.locator_params(nbins=4)
    ax.tick_params(labelsize="small")
    ax.tick_params(axis="z", pad=7)
    ax.set_box_aspect(None, zoom=0.88)
    ax.legend(**OUTSIDE | {"loc": "upper center"})
    return ax
