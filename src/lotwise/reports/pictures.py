"""Figures as files, drawn without a screen."""

import io
from collections.abc import Callable
from pathlib import Path

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lotwise.files.text import output_format, replacing

FORMATS = ("png", "svg", "pdf")
Drawing = Callable[[Axes], object]


def render(ending: str, *drawings: Drawing, width: float = 6.4, height: float = 3.8, surface: bool = False) -> bytes:
    """The drawings one above the other. PDF has TrueType fonts, which journals ask for."""
    figure, file = Figure(figsize=(width, height * len(drawings)), layout="constrained"), io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42, "hatch.linewidth": 0.6, "svg.hashsalt": "lotwise"}):
        for panel, draw in zip(figure.subfigures(len(drawings), squeeze=False)[:, 0], drawings):
            draw(panel.add_subplot(projection="3d" if surface else None))
        figure.savefig(file, format=ending, dpi=200, metadata={"Date": None} if ending == "svg" else None)
    return file.getvalue()


def save(path: Path, *drawings: Drawing, height: float = 3.8, surface: bool = False) -> None:
    picture = render(output_format(path, FORMATS), *drawings, height=height, surface=surface)
    with replacing(path) as temporary:
        temporary.write_bytes(picture)
