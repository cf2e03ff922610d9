"""A file's syntax error, shown as its line with a caret and the likely cure."""

import re

WIDEST = 100  # characters of a line that are shown
_KEY = r"""(?P<key>[\w.'"-]+)"""
_BARE = r"(?:true|false|[-+]?[\d.]+(?:e-?\d+)?)"  # a value that needs no quotes
# What is wrong with a line, the most telling first, and the cure, which may quote the groups.
_CURES = (
    (r"^\s*```", "Remove this line, and the one like it at the end: they only mark the file on a page."),
    (r"[“”„‘’]", 'Use straight quotes: ".'),
    (r'^[^"]*"[^"]*\\[^"]*"', "A formula is plain text, with no backslash: write theta for \\theta."),
    (r'^[^"]*(?:"[^"]*"[^"]*)*"[^"]*$', 'Close the quotes with a second ".'),
    (r"^\s*(?://|%|;)", "Start a comment with #."),
    (r"^\s*\[[^=]*[^\]\s]\s*$", "Close the name of the table with ], and put nothing after it."),
    (r"^\s*\[+[^=\]]*\w \w", "Write the name of a table as one word, with _ for a space."),
    (r"=\s*\{[^}]*$", "Close { with } on the same line."),
    (r",\s*\}", "Remove the comma before }."),
    (r"\{[^}=]*:", "Write = between a name and its value, not a colon."),
    (r"^\s*(?P<key>\w+)\([^)]*\)\s*=", "Leave the brackets out of the name: {key} = ..."),
    (r"^[^=\"]*(?:[<>]=|==|[≤≥])", 'Give a constraint a name, and put it in quotes: room = "max_stock <= 500".'),
    (rf"^\s*{_KEY}\s*:\s*(?P<value>.*)", "Write = between a name and its value: {key} = {value}"),
    (r"^\s*\w+(?: +\w+)+\s*=", "Write a name as one word, with _ for a space."),
    (rf"^\s*{_KEY}\s+(?P<value>[^=\s][^=]*)$", "Write = between a name and its value: {key} = {value}"),
    (r"=\s*$", "Give it a value, or remove the line."),
    (r"=\s*(?:True|False|TRUE|FALSE)\b", "Write true and false in small letters."),
    (r"=\s*(?P<percent>-?\d*\.?\d+)\s*%", "Write a percentage as a fraction: {fraction}"),
    (r"=\s*-?[1-9]\d{0,2}(?:[, ]\d{3})+(?:\.\d+)?\s*$", "Write no commas or spaces, and a point for decimals."),
    (r"=\s*(?P<whole>-?\d+),(?P<part>\d+)\s*$", "Write a decimal point: {whole}.{part}"),
    (r"=\s*-?(?:\.\d+|\d+\.)\s*(?:[,}]|$)", "Write a digit on each side of the point, as in 0.5 and 5.0."),
    (r"=\s*-?0\d+\s*$", "Write the number with no 0 in front."),
    (r"=\s*(?:[$€£₹¥]\s*[\d.]+|[\d.]+\s*[$€£₹¥]|[\d.]+ +[A-Za-z]{3})[^=]*$", "Write the number alone, with no unit."),
    (r"=\s*[\d.\"][^=]*[;,]\s*$", "Remove the last character: a line ends with its value."),
    (r"\{.*=\s*(?:-?[\d.]+|\"[^\"]*\")\s+\w+\s*=", "Put a comma between the entries."),
    (rf"\{{.*?(?P<key>\w+)\s*=\s*(?!\s|{_BARE}\s*[,}}])(?P<value>[^\"'{{}}=]+?)\s*(?:,\s*\w+\s*=|\}})", "{quote}"),
    (rf"^\s*{_KEY}\s*=\s*(?P<value>[^\s\"'\[{{][^\"]*?)\s*$", "{quote}"),
)


def explained(kind: str, text: str, said: str) -> str:
    """`said` is the parser's message, which has the place in it."""
    lines = text.split("\n")
    places = re.findall(r"line (\d+),? column (\d+)", said)
    if not places and "end of document" not in said:
        return f"this is not valid {kind}: {said}."
    last = max((number for number, line in enumerate(lines, 1) if line.strip()), default=1)
    number, column = map(int, places[-1]) if places else (last + 1, 1)
    if number > last:
        number, column = last, len(lines[last - 1]) + 1
    line = "".join(letter if letter.isprintable() else " " for letter in lines[number - 1])
    left = max(column - WIDEST // 2, 0) if len(line) > WIDEST else 0
    fault = re.sub(r" \(at [^)]*\)$|: line \d+ column \d+ \(char \d+\)$", "", said)
    cure = _cure(line, fault) if kind == "TOML" else None
    shown = f"    {line[left : left + WIDEST]}\n    {' ' * (column - 1 - left)}^"
    return f"line {number} is not valid {kind}.\n{shown}\n{cure or f'{fault:.300}.'}"


def _cure(line: str, fault: str) -> str | None:
    code = re.sub(r'^((?:[^"#]|"[^"]*")*)#.*', r"\1", line[: 2 * WIDEST]).rstrip()
    if fault.startswith("Cannot "):  # tomllib's word for whatever is stated a second time
        if code.lstrip().startswith("["):
            return "The file has this table already. Merge the two, or for a phase write [[phases]]."
        return "This name has a value already. Remove one of the two."
    for pattern, cure in _CURES:
        if match := re.search(pattern, code):
            parts = match.groupdict()
            if "percent" in parts:
                parts["fraction"] = f"{float(parts['percent']) / 100:.12g}"
            if cure == "{quote}":
                what = "word" if parts["value"].isalpha() and len(parts["value"]) > 2 else "formula"
                return f'Put the {what} in quotes: {parts["key"]} = "{parts["value"]}"'
            return cure.format(**parts) if parts else cure
    return None
