"""What all figures share: colours, axes and labels."""

from typing import Any

from matplotlib.axes import Axes

from lotwise.formulations.toolkit.symbols import is_word, maths_name

BLUE, ORANGE, SKY, GREEN, RED, PINK = "#0072B2", "#E69F00", "#56B4E9", "#009E73", "#D55E00", "#CC79A7"
LINES = ("-", "--", "-.", ":")
Style = dict[str, Any]  # Matplotlib's keywords
OUTSIDE: Style = {"loc": "lower center", "bbox_to_anchor": (0.5, 1), "frameon": False, "fontsize": "small"}


def new_axes(projection: str | None = None) -> Axes:
    import matplotlib.pyplot as plt

    return plt.figure(figsize=(6.4, 4.8 if projection else 3.8), layout="constrained").add_subplot(
        projection=projection
    )


def plain_axes(ax: Axes | None) -> Axes:
    ax = new_axes() if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def text(name: object) -> str:
    return str(name).replace("$", r"\$")


def named(name: str, latex: str = "") -> str:
    """A name in words, and then its symbol. A name that is a symbol itself, such as theta, is given once."""
    name = name.removeprefix("items.")  # the factor on a column stands for the column
    own, table = maths_name(name), name.partition(".")[0] if "." in name else ""
    if not is_word(own):
        return f"${latex or own}$"
    words = name.partition("[")[0].rpartition(".")[2].replace("_", " ")
    if table == "costs" and words not in ("price", "discount rate"):
        words += " cost"
    elif table == "credit":
        words = "credit period" if words == "period" else f"interest {words}"
    return (
        f"{text(words)} ${latex}$"
        if latex and not is_word(latex)
        else text(name.replace("_", " ") if not table else words)
    )
