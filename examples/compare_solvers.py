"""Solve one problem with several solvers. One that is not installed says how to get it."""

import lotwise

problem = lotwise.load("power-demand")
for solver in ("ipopt", "ipopt-casadi", "sqp", "pounce", "maingo"):
    try:
        result = problem.solve(solver=solver)
    except lotwise.LotwiseError as error:
        print(f"{solver:<13} {error}")
    else:
        print(f"{solver:<13} {result.objective:.8f}  {result.status}  {result.solver.seconds:.3f} s")
