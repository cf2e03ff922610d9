"""The outline of a problem file: which model it names, and whether each table and key is in its place."""

from collections.abc import Mapping

from lotwise.errors import InputError
from lotwise.files.documents import check_keys
from lotwise.formulations.toolkit.declarations import aliases
from lotwise.formulations.toolkit.formulation import Formulation
from lotwise.formulations.toolkit.places import TOP, misplaced, move
from lotwise.formulations.toolkit.registry import UserCode, find, formulations

_TABLES = {
    "parameters": "params constants data inputs",
    "decisions": "variables vars decision",
    "definitions": "functions expressions formulas",
    "costs": "objective",
    "revenues": "revenue income profit",
    "credit": "trade_credit payment payments",
    "limits": "bounds",
    "system": "assumptions",
    "options": "settings",
    "phases": "phase intervals stages",
}


def model_of(document: Mapping[str, object], source: UserCode | None) -> type[Formulation]:
    name = document.get("model")
    if isinstance(name, str):
        return find(name, source)
    for table, entries in document.items() if name is None else ():
        if isinstance(entries, Mapping) and isinstance(entries.get("model"), str):
            raise InputError(f"the model is not named, since its line is under [{table}]. {move('model', 'model')}")
    raise InputError('the model is not named. Start the file with a line like model = "cycle".')


def check_outline(document: Mapping[str, object], kind: type[Formulation]) -> None:
    scalars, tables = ("model", "variant", "title", *kind.keys), ("options", "parameters", *kind.tables)
    top = TOP | {name: _TABLES.get(name, "") for name in (*kind.keys, *tables)}
    options = {f"options.{option.name}": "" for option in kind.options}
    declared = aliases(kind.parameters) if isinstance(kind.parameters, list | tuple) else {}
    keys = top | options | dict(kind.synonyms) | {f"parameters.{name}": "" for name in declared}
    for name, value in document.items():
        if name not in top:
            raise _unknown_at_top(name, value, kind, top, keys)
    check_keys(document, scalars, tables)
    # In TOML, a line that is added at the end of a file falls into the last table.
    left_out = (key for key in (*scalars, *options, "system.shortages") if key in keys and key not in document)
    settings = {key.rpartition(".")[2]: key for key in left_out}
    for table, entries in document.items():
        for name, value in entries.items() if isinstance(entries, Mapping) else ():
            if table == "options" and f"options.{name}" not in options:
                raise _unknown_option(name, keys)
            home = settings.get(name)
            if home and table != home.rpartition(".")[0] and _is_stray(table, home, value, kind):
                raise InputError(f"{table}.{name}: this line belongs elsewhere. {move(home, name)}")


def _is_stray(table: str, home: str, value: object, kind: type[Formulation]) -> bool:
    """Whether a key with the name of a setting is that setting, where a user may choose any name."""
    if table == "parameters":
        return isinstance(value, str) and value[:1].isalpha()
    return table != "definitions" and home in kind.keys and isinstance(value, str)


def _unknown_at_top(
    name: str, value: object, kind: type[Formulation], top: Mapping[str, str], keys: Mapping[str, str]
) -> InputError:
    owners = [other.name for other in formulations().values() if name in (*other.keys, *other.tables)]
    if not isinstance(value, Mapping | list) and not owners:
        return misplaced("", name, keys, "A number of your own belongs under [parameters].")
    if owners:
        models = " or ".join(f'"{owner}"' for owner in owners)
        return InputError(f"unknown key '{name}'. It belongs in a problem with model = {models}, not \"{kind.name}\".")
    return misplaced("", name, top)


def _unknown_option(name: str, keys: Mapping[str, str]) -> InputError:
    if owners := [x.name for x in formulations().values() if name in (option.name for option in x.options)]:
        return InputError(f"unknown option '{name}'. Remove it: only {' and '.join(owners)} problems have it.")
    return misplaced("options", name, keys)
