"""Solve a spreadsheet of items. Its columns named after parameters override the problem's."""

from pathlib import Path

import lotwise

table = lotwise.load("weibull-decay").batch(Path(__file__).with_name("items.csv"))
print(table[["item", "status", "objective", "lot_size", "message"]].to_string(index=False))
