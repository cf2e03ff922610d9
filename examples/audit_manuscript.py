"""Audit what a manuscript prints, as stated in manuscript.toml."""

from pathlib import Path

import lotwise

found = lotwise.audit(Path(__file__).with_name("manuscript.toml"))
print(found.table()[["source", "name", "verdict"]].to_string(index=False))
