"""One summary for the terminal, notebooks and reports."""

import json
from abc import ABC, abstractmethod
from dataclasses import dataclass
from html import escape
from typing import Any

Sections = list[tuple[str, list[tuple[str, str, str]]]]  # headed rows of name, value and remark
WIDEST_NAME = 26  # a section with longer names is aligned by itself


@dataclass
class Summary:
    title: str
    sections: Sections
    remarks: list[str]

    @property
    def filled_sections(self) -> Sections:
        return [(title, rows) for title, rows in self.sections if rows]

    def text(self) -> str:
        sections = self.filled_sections
        longest = [max(len(row[0]) for row in rows) for _, rows in sections]
        shared = max((length for length in longest if length <= WIDEST_NAME), default=0)
        digits = max((len(row[1]) for _, rows in sections for row in rows), default=0)
        lines = [self.title]
        for (title, rows), own in zip(sections, longest):
            lines.append(title)
            lines += [f"  {name:<{max(shared, own)}}  {x:>{digits}}  {remark}".rstrip() for name, x, remark in rows]
        return "\n".join(lines + self.remarks)

    def html(self) -> str:
        cells = ""
        for title, rows in self.filled_sections:
            cells += f'<tr><th colspan="3" style="text-align:left">{escape(title)}</th></tr>'
            cells += "".join("<tr>" + "".join(f"<td>{escape(cell)}</td>" for cell in row) + "</tr>" for row in rows)
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in self.remarks)
        return f"<table><caption>{escape(self.title)}</caption>{cells}</table>{remarks}"


class Displayed(ABC):
    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The fields as strict JSON data: a number that is not finite becomes None."""

    def to_json(self) -> str:
        return json.dumps(self.to_dict(), indent=2, allow_nan=False)

    def __repr__(self) -> str:
        return self._summary().text()

    def _repr_html_(self) -> str:
        return self._summary().html()
