"""Long work shows its progress on a terminal, and nowhere else."""

import os
import sys
import time
from contextlib import contextmanager, suppress

import pytest
from support import composed

import lotwise
from lotwise.solve import progress
from lotwise.solve.native import captured, isolated

pty = pytest.importorskip("pty")


@pytest.fixture
def screen(monkeypatch):
    """Makes standard error a terminal, on which all work counts as long. The list gets what was drawn."""
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(progress, "QUIET_FOR", 0)

    @contextmanager
    def watch():
        reader, writer = pty.openpty()
        os.set_blocking(reader, False)
        drawn = []
        with open(writer, "w") as terminal, monkeypatch.context() as patch:
            patch.setattr(sys, "stderr", terminal)
            yield drawn
        with open(reader, "rb", buffering=0) as shown, suppress(OSError):  # which is how a terminal says that it ended
            while part := shown.read(4096):
                drawn.append(part.decode(errors="replace"))

    return watch


@pytest.mark.parametrize("name", ["declining-horizon", "linear-trend"])
def test_a_search_over_m_shows_only_when_asked(screen, name):
    with screen() as drawn:
        lotwise.load(name).solve()
    assert not drawn
    with screen() as drawn, progress.on_terminal():
        lotwise.load(name).solve()
    assert "Searching over m 0 done" in "".join(drawn)


def test_an_audit_shows_and_the_searches_within_it_do_not(screen):
    with screen() as drawn, progress.on_terminal():
        lotwise.audit("declining-horizon")
    assert "Auditing" in "".join(drawn) and "Searching" not in "".join(drawn)


def test_the_line_is_drawn_while_a_solver_has_the_output(screen):
    with screen() as drawn, progress.on_terminal(), progress.progress("Proving"), captured() as log:
        isolated(lambda: time.sleep(3 * progress.REDRAW_EVERY), None, log)
    assert "Proving" in "".join(drawn) and not log.text


def test_nothing_goes_to_a_file(monkeypatch, capfd):
    monkeypatch.setenv("FORCE_COLOR", "1")
    with progress.on_terminal(), progress.progress("Solving", 2, at_once=True) as meter:
        meter.advance(2)
    assert capfd.readouterr() == ("", "")


def test_a_proof_shows_the_cases_that_are_open(screen):
    holding, limits = "where(T >= 3, 1, 2)", {"cycle_length": {"min": 0.1, "max": 5}}
    problem = composed(demand=100, costs={"setup": 100, "holding": holding}, limits=limits)
    with screen() as drawn, progress.on_terminal():
        problem.solve(certify=True)
    assert "Proving the optimum global" in "".join(drawn) and "2 of 2 cases open" in "".join(drawn)
