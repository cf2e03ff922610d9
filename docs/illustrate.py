"""Runs the manual's commands, and puts what they print and draw into the manual. Give it pages, or it does them all."""

import contextlib
import re
import shlex
import shutil
import sys
import tempfile
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image
from typer.testing import CliRunner

import lotwise
from lotwise.cli import app

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.DOTALL | re.MULTILINE)
WIDTH, COLOURS = 760, 48  # enough for a page, and about 10 kB an image
SHADES = {"production": "#bfe3d6", "depletion": "#cfe6f5", "shortage": "#f6d5bf", "clearing": "#f7e8b8"}
BLANK = {"facecolor": "white", "edgecolor": "none", "pad": 1}
ENDS = {
    "production": "production_end",
    "depletion": "stockout_time",
    "shortage": "replenishment_time",
    "clearing": "backlog_cleared",
}


def shrink(source: Path, target: Path) -> None:
    image = Image.open(source).convert("RGB")
    image.thumbnail((WIDTH, 2 * WIDTH), Image.Resampling.LANCZOS)
    image.quantize(COLOURS, Image.Quantize.FASTOCTREE).save(target, optimize=True)


def illustrate(page: Path) -> None:
    """A block that starts with a file's name is saved. A text block straight after a command is its output."""
    text, printed, command_end = page.read_text(encoding="utf-8"), "", -1

    def run(block: re.Match[str]) -> str:
        nonlocal printed, command_end
        language, code = block.groups()
        if language in ("toml", "csv"):
            name, _, contents = code.partition("\n")
            Path(name.removeprefix("# ")).write_text(contents, encoding="utf-8")
        for line in code.splitlines() if language == "sh" else ():
            outcome = CliRunner().invoke(app, shlex.split(line, comments=True)[1:], catch_exceptions=False)
            if outcome.exit_code != line.endswith("exits 1"):
                sys.exit(f"{page.name}: `{line}` exits {outcome.exit_code}.\n{outcome.output}")
            printed, command_end = outcome.stdout, block.end()
        if language == "text" and command_end >= 0 and not text[command_end : block.start()].strip():
            return f"```text\n{printed}```"
        return block[0]

    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        shutil.copytree(DOCS.parent / "examples", "examples")
        page.write_text(BLOCK.sub(run, text), encoding="utf-8")
        for name in re.findall(r"images/([\w-]+\.png)\)", text):
            if Path(name).exists():
                shrink(Path(name), DOCS / "images" / name)


def draw_cycle(ax: Axes, shortages: str, produces: bool) -> None:
    system = {"demand": 100, "deterioration": 0.6, "shortages": shortages} | ({"production": 260} if produces else {})
    costs = {"setup": 100, "holding": 2} | ({} if shortages == "none" else {"shortage": 2.6})
    course = lotwise.load({"model": "cycle", "system": system, "costs": costs}).solve().trajectory()
    phases = list(course.groupby("phase", sort=False))
    high, low = course["stock"].max(), course["stock"].min()
    floor, step = low - 0.06 * (high - low), 0.15 * (high - low)
    for place, (name, rows) in enumerate(phases):
        start, end = rows["time"].min(), rows["time"].max()
        ax.fill_between(rows["time"], rows["stock"], color=SHADES[name], linewidth=0)
        ax.text((start + end) / 2, high + 0.3 * step, name, ha="center", fontsize=9, style="italic")
        level = floor - step * (place % 2)
        ax.plot([end, end], [level, high], color="0.55", linewidth=0.6, linestyle=":")
        label = "cycle_length" if place == len(phases) - 1 else ENDS[name]
        ax.text(end, level, label, ha="center", va="top", fontsize=8, family="monospace", bbox=BLANK)
    ax.plot(
        [0, *course["time"], end],
        [course["stock"].iloc[0] * produces, *course["stock"], course["stock"].iloc[-1] * produces],
        color="#0072b2",
    )
    ax.plot([0, end], [0, 0], color="k", linewidth=0.7)
    ax.set(xlim=(-0.03 * end, 1.14 * end), ylim=(floor - 2 * step, high + 1.3 * step))
    ax.set_title(
        f'{"production" if produces else "instant delivery"}, shortages = "{shortages}"', size=10, weight="bold"
    )
    ax.set_axis_off()


def draw_phases() -> None:
    figure = Figure(figsize=(8, 7.6), layout="constrained")
    axes = figure.subplots(4, 2)
    for row, shortages in zip(axes, ("none", "last", "first", "both")):
        draw_cycle(row[1], shortages, produces=True)
        if shortages != "both":
            draw_cycle(row[0], shortages, produces=False)
    axes[3, 0].set_axis_off()
    axes[3, 0].text(0.45, 0.5, "Each curve is the stock over one cycle.\nBelow the line, it is a backlog.", ha="center")
    figure.savefig(path := DOCS / "images" / "phases.png", dpi=190)
    shrink(path, path)


if __name__ == "__main__":
    pages = [Path(name).resolve() for name in sys.argv[1:]] or sorted(DOCS.rglob("*.md"))
    for page in pages:
        illustrate(page)
    if DOCS / "problem-files.md" in pages:
        draw_phases()
