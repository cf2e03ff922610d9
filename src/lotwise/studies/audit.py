"""Printed results against recomputed ones."""

import json
import re
from collections import Counter
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lotwise.core.reading import GivenFormulation, PathLike
from lotwise.errors import InputError, located, unknown
from lotwise.files.catalogue import DATA
from lotwise.solve.progress import progress
from lotwise.solve.result import FORMAT_VERSION, strict

from .claims import read_claims
from .verdicts import VERDICTS, Claim, Judge

if TYPE_CHECKING:
    import pandas as pd


def bundled_claims() -> dict[str, Path]:
    return {path.stem: path for path in sorted((DATA / "claims").glob("*.toml"))}


@dataclass(repr=False)
class Audit:
    claims: list[Claim]

    def table(self) -> "pd.DataFrame":
        """A row a claim."""
        import pandas as pd

        return pd.DataFrame(map(asdict, self.claims))

    def to_json(self) -> str:
        claims = [asdict(claim) for claim in self.claims]
        return json.dumps(strict({"format_version": FORMAT_VERSION, "claims": claims}), indent=2, allow_nan=False)

    def __repr__(self) -> str:
        return audit_text(self)


def by_source(claims: list[Claim]) -> dict[str, dict[str, list[Claim]]]:
    papers: dict[str, dict[str, list[Claim]]] = {}
    for claim in claims:
        source = claim.source.removeprefix(claim.paper).lstrip(", ") or "claims"
        papers.setdefault(claim.paper, {}).setdefault(source, []).append(claim)
    return papers


def audit_text(found: Audit, details: bool = False) -> str:
    """A paragraph a paper. Sources in which everything is reproduced share a line."""
    paragraphs = []
    for paper, sources in by_source(found.claims).items():
        lines = [f"{paper}: {tally([claim for claims in sources.values() for claim in claims])}"]
        clean = [name for name, claims in sources.items() if all(x.verdict == "reproduced" for x in claims)]
        if clean and not details:
            lines.append(f"  {'; '.join(clean)}: all reproduced" if len(clean) < len(sources) else "")
        for name, claims in sources.items():
            if details or name not in clean:
                lines.append(f"  {name}: {tally(claims)}")
                faults = [claim for claim in claims if claim.verdict not in ("reproduced", "unverifiable")]
                listed = claims if details else faults * (len(faults) <= 3)
                lines += [f"    {_sentence(claim, details)}" for claim in listed]
        paragraphs.append("\n".join(filter(None, lines)))
    return "\n\n".join(paragraphs)


def tally(claims: list[Claim]) -> str:
    counts = Counter(claim.verdict for claim in claims)
    return ", ".join(f"{counts[verdict]} {verdict}" for verdict in VERDICTS if counts[verdict])


def shown(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{name} = {shown(x)}" for name, x in value.items())
    return f"{value:.8g}" if isinstance(value, float | int) else str(value or "")


def _sentence(claim: Claim, whole: bool) -> str:
    """In short, a figure has its two values and a policy the first clause of its reason."""
    policy = isinstance(claim.printed, dict)
    figures = f"printed {shown(claim.printed)}" + f", recomputed {shown(claim.recomputed)}" * (
        not policy and claim.recomputed is not None
    )
    if whole:
        return f"{claim.name} ({figures}): {claim.verdict}. {claim.reason}"
    return f"{claim.name}: {re.split(r'; |[.] ', claim.reason)[0].rstrip('.') if policy else figures}"


def audit(claims: PathLike | None = None, *, formulation: GivenFormulation = None) -> Audit:
    """Audit a claims file, the paper behind a bundled model, or with no argument all the papers.

    - `claims` is the path of a claims file, or the name of a paper's model.
    - `formulation` is a Python file or a subclass of `Formulation`, if the claims are about a model of your own.

    >>> audit("flexible-rate").table()["verdict"].value_counts()["reproduced"] > 0
    np.True_
    """
    bundled = bundled_claims()
    if claims is None:
        paths = list(bundled.values())
    elif Path(claims).is_file() or Path(claims).suffix:
        paths = [Path(claims)]
    elif str(claims) in bundled:
        paths = [bundled[str(claims)]]
    else:
        raise InputError(f"{claims} is not a file, and {unknown('paper', claims, bundled)}")
    found: list[Claim] = []
    files = {path: read_claims(path, formulation or None) for path in paths}
    with progress("Auditing", sum(len(file.entries) for file in files.values())) as meter:
        for path, file in files.items():
            judge = Judge(file.title)
            meter.describe(path.stem)
            with located(path):
                for entry in file.entries:
                    found += judge.claims(entry)
                    meter.advance()
    return Audit(found)
