"""Executables that read an NL file and take Ipopt's options: Ipopt itself, and POUNCE."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from functools import cached_property
from importlib.util import find_spec
from pathlib import Path

import numpy as np
from pyomo.repn.plugins.nl_writer import NLWriter

from ..nlp.portable import scaled_model
from .contract import GRACE, Outcome, Solver, Task, Unavailable, Verdict
from .ipopt_options import AMPL_ONLY, DEFAULTS, WALL_TIME_SINCE, Value, time_limit, understood

# By the hundreds of AMPL's solve_result_num.
VERDICTS: dict[int, Verdict] = {0: "solved", 1: "solved", 2: "infeasible", 3: "unbounded", 4: "limit"}


def _options_file(options: dict[str, Value]) -> str:
    quoted = {name: f'"{value}"' if " " in str(value) else value for name, value in options.items() if value != ""}
    return "".join(f"{name} {value}\n" for name, value in quoted.items())


class IpoptExecutable(Solver):
    name, program = "ipopt-exe", "ipopt"
    summary = "interior point; your own ipopt executable"
    remedy = "Put ipopt on PATH, or run `idaes get-extensions`, or give its path with --solver-option executable=PATH."

    def __init__(self, path: str | None = None) -> None:
        self.path = path

    def locate(self) -> str:
        home = Path(os.environ["LOCALAPPDATA"]) / "idaes" if "LOCALAPPDATA" in os.environ else Path.home() / ".idaes"
        idaes = Path(os.environ.get("IDAES_DATA", home)) / "bin"
        folders = os.pathsep.join([os.environ.get("PATH", ""), str(Path(sys.executable).parent), str(idaes)])
        found = shutil.which(os.path.expanduser(self.path or self.program), path=folders)
        if found is None:
            raise Unavailable(f"no executable {self.path or self.program} was found")
        return os.path.abspath(found)

    @cached_property
    def _introduction(self) -> str:
        """Such as "Ipopt 3.13.2"."""
        try:
            said = subprocess.run([self.locate(), "--version"], capture_output=True, text=True, timeout=20).stdout
        except (OSError, subprocess.TimeoutExpired) as error:
            raise Unavailable(f"{self.locate()} does not run: {error}") from None
        return " ".join(said.split()[:2]) or "unknown"

    def version(self) -> str:
        return self._introduction

    def series(self) -> tuple[int, ...]:
        """The Ipopt whose options it takes. One that does not say counts as old."""
        found = re.match(r"ipopt (\d+)\.(\d+)", self.version(), re.IGNORECASE)
        return tuple(map(int, found.groups())) if found else ()

    def run(self, task: Task) -> Outcome:
        model = scaled_model(task.program, task.instance)
        options = DEFAULTS | time_limit(task.seconds, self.series()) | understood(task.options)
        # The command line takes only some options, which differ between versions. The file takes them all.
        keywords = [f"{name}={options.pop(name)}" for name in AMPL_ONLY if name in options]
        with tempfile.TemporaryDirectory() as folder:  # an empty working folder has no stray ipopt.opt
            Path(folder, "ipopt.opt").write_text(_options_file(options), encoding="utf-8")
            with open(Path(folder, "model.nl"), "w", newline="") as file:
                order = NLWriter().write(model, file, linear_presolve=False, scale_model=False).variables
            try:
                run = subprocess.run(
                    [self.locate(), "model.nl", "-AMPL", *keywords],
                    cwd=folder,
                    stdin=subprocess.DEVNULL,
                    capture_output=True,
                    text=True,
                    timeout=task.seconds and task.seconds + GRACE,
                )
            except subprocess.TimeoutExpired:
                raise TimeoutError from None
            log, answer = run.stdout + run.stderr, Path(folder, "model.sol")
            lines = answer.read_text().strip().splitlines() if answer.exists() else []
        ends = [index for index, line in enumerate(lines) if line.startswith("objno")]
        if (
            task.options
            and re.search("unknown (keyword|option)|invalid.option", log, re.IGNORECASE)
            or (task.options and not ends and "option" in log.lower())
        ):
            raise self.unknown_option(dict(task.options))
        if not ends:
            return Outcome("failed", f"exit {run.returncode} without a solution file", log=log)
        verdict = VERDICTS.get(int(lines[ends[0]].split()[2]) // 100, "failed")
        z = task.instance.start[0].copy()
        try:
            z[[variable.index() for variable in order]] = np.array(lines[ends[0] - len(order) : ends[0]], float)
        except ValueError:
            verdict = "failed" if verdict == "solved" else verdict
        iterations = re.search(r"Number of Iterations\.*: *(\d+)", log)
        own = next(line for line in lines if line.strip()).strip()
        return Outcome(verdict, own, z, int(iterations[1]) if iterations else None, log=log)


class Pounce(IpoptExecutable):
    name = program = "pounce"
    summary = "interior point; the POUNCE executable"
    remedy = 'Install the extra: pip install ".[pounce]" in your clone of lotwise.'

    def series(self) -> tuple[int, ...]:
        return WALL_TIME_SINCE

    def locate(self) -> str:
        """The binary inside the package, if it is there: the script on PATH takes half a second to start it."""
        package = None if self.path else find_spec("pounce")
        folders = package and package.submodule_search_locations
        return (folders and shutil.which("pounce", path=os.path.join(folders[0], "bin"))) or super().locate()
