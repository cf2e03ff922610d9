"""Ipopt's options, in the forms that people give them, for every route to Ipopt."""

import codecs
import math
import os
import shlex
from collections.abc import Mapping
from pathlib import Path

from lotwise.errors import InputError

Value = int | float | str
DEFAULTS: dict[str, Value] = {
    "tol": 1e-10,
    "max_iter": 300,
    "mu_init": 1e-4,  # starts are good, and a larger barrier pushes them into another optimum's basin
    "bound_push": 1e-4,
    "bound_frac": 1e-4,
    "bound_relax_factor": 0.0,  # the default of 1e-8 takes log and fractional powers out of their domain
}
# A library would read a stray ipopt.opt, and print a banner. An executable runs in a folder of its own.
LIBRARY: dict[str, Value] = {"option_file_name": "", "sb": "yes"}
# Keywords of the executable that are no options of Ipopt: other names for some, and two about its NL and SOL files.
ALIASES = {"maxit": "max_iter", "outlev": "print_level"}
AMPL_ONLY = ("halt_on_ampl_error", "wantsol")
WALL_TIME_SINCE = (3, 14)
LARGEST_INTEGER = 2**31 - 1


def _typed(name: str, value: object) -> Value:
    """Whole numbers become integers, which Ipopt's real options are given as floats later."""
    if name == "output_file":
        return os.path.abspath(str(value)) if value else ""  # the solver may run in another folder
    if isinstance(value, bool):
        return "yes" if value else "no"
    try:
        number = float(str(value).lower().replace("d", "e"))  # Ipopt reads Fortran's 1d-8 too
    except ValueError:
        return str(value)
    if math.isnan(number):
        raise InputError(f"the solver option {name} is {value}. Give it a number.")
    return int(number) if number.is_integer() and abs(number) <= LARGEST_INTEGER else number


def _from_file(path: str) -> dict[str, str]:
    try:
        data = Path(path).read_bytes()
        wide = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))  # as PowerShell writes it
        text = data.decode("utf-16" if wide else "utf-8-sig", errors="replace")
        words = shlex.split(text.replace("\\", "\\\\"), comments=True)
    except (OSError, ValueError) as error:
        raise InputError(f"option_file_name: {path} cannot be read ({error}). Mend it, or leave it out.") from None
    if len(words) % 2:
        raise InputError(f"option_file_name: {path} has an option without a value. Write a name and a value a line.")
    return dict(zip(words[-2::-2], words[::-2]))  # backwards, since for Ipopt an option's first value stands


def understood(options: Mapping[str, object]) -> dict[str, Value]:
    """Options under Ipopt's own names, with numbers as numbers. Those given directly beat those in a named file."""
    given = {str(name).removeprefix("OF_"): value for name, value in options.items()}  # Pyomo's mark for a file's
    path = given.pop("option_file_name", None)
    merged = {**(_from_file(str(path)) if path else {}), **given}
    return {ALIASES.get(name, name): _typed(name, value) for name, value in merged.items()}


def for_library(options: Mapping[str, object]) -> dict[str, Value]:
    return {name: value for name, value in understood(options).items() if name not in AMPL_ONLY}


def time_limit(seconds: float | None, version: tuple[int, ...] = WALL_TIME_SINCE) -> dict[str, Value]:
    name = "max_wall_time" if version >= WALL_TIME_SINCE else "max_cpu_time"
    return {name: float(seconds)} if seconds else {}
