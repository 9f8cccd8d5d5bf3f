"""A model with one stage and no blocks, handed to a solver whole."""

import math
import time
from typing import Any

import numpy as np
import xarray as xr

from flexarray.engine.check import check_limits, check_objective
from flexarray.engine.conflicts import explain
from flexarray.engine.highs import Highs, Status
from flexarray.engine.options import Options
from flexarray.engine.other_solvers import OtherSolver, require_solver
from flexarray.engine.problem import Problem, verdict_on
from flexarray.engine.program import Floats, Integers, Program
from flexarray.engine.workers import Workers
from flexarray.errors import SolveError


def solve_whole(
    program: Program,
    cost: Floats,
    options: Options,
    subject: str,
    start: tuple[Integers, Floats] | None = None,
) -> tuple[Floats, dict[str, Any]]:
    """Minimise `cost`, from the values in `start`; give the checked solution and its record."""
    require_solver(options.solver)
    started, limits, workers = time.perf_counter(), program.limits, Workers(1)
    solver: Highs | OtherSolver = OtherSolver(options.solver, options.solver_options)
    if options.solver == "highs":
        solver = Highs(options.solver_options, options.gap_for(integer=bool(limits.integer.any())))
    solver.load(limits, cost)
    if start is not None and isinstance(solver, Highs):
        solver.suggest(*start)
    try:
        answer = workers.call(lambda: solver.solve(options.time_limit or math.inf))
        if answer.status == Status.INFEASIBLE:
            one = xr.DataArray([1.0], [program.blocks])
            raise workers.call(
                lambda: explain(
                    Problem(lambda _: program, xr.Dataset(), one, 0, subject=subject), program, 0
                )
            )
    finally:
        workers.close()
    solver.close()
    if answer.values is None:
        raise SolveError(
            f"{subject} has no solution: the solver ended with {answer.status.replace('_', ' ')}. "
            "Raise any limit on time, or make the problem smaller."
        )
    check_limits(limits, answer.values)
    check_objective(answer.objective, cost @ answer.values, abs(cost) @ abs(answer.values))
    bounds = {"lower_bound": min(answer.bound, answer.objective), "upper_bound": answer.objective}
    gap = (answer.objective - bounds["lower_bound"]) / max(1.0, abs(answer.objective))
    return np.where(limits.integer, answer.values.round(), answer.values), {
        "method": "equivalent",
        "method_reason": "there is one stage",
        "solver": options.solver,
        "solve_seconds": time.perf_counter() - started,
        **verdict_on([answer.status], gap),
        **bounds,
    }
