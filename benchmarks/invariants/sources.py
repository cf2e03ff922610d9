"""The problems that are rewritten: the reference cases, and the draws of the robustness benchmarks."""

import tomllib
from pathlib import Path

import families
import numpy as np
from draws import COMPOSED
from families import Document

CASES = Path(__file__).resolve().parents[2] / "tests" / "cases"
FEASIBLE = (*families.STRUCTURED, *families.FAMILIES)  # every draw of these has a feasible policy
FAMILIES = (*FEASIBLE, "composed", "keys", "hard")


def case(name: str) -> Document:
    document = tomllib.loads((CASES / f"{name}.toml").read_text(encoding="utf-8"))
    if isinstance(document.get("items"), str):
        document["items"] = str(CASES / document["items"])
    return document


def draw(family: str, seed: int, index: int) -> Document:
    if family in COMPOSED:
        return COMPOSED[family](np.random.default_rng([seed, index]))
    return families.drawn([family], seed, index)[1].document()
