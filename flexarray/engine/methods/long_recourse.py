"""A few first-stage variables over blocks that are each a long chain of steps, such as years.

The blocks are solved together as one programme, or one by one under Benders' cuts.
"""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from flexarray.engine.backends.highs import Highs
from flexarray.engine.backends.other_solvers import OtherSolver
from flexarray.engine.core.options import Options
from flexarray.engine.core.program import COST, ConstraintMatrix, Flags, Floats, Integers, Program
from flexarray.engine.core.scaling import scaled_whole
from flexarray.engine.core.solver_result import SolverResult, Status
from flexarray.engine.methods.linear_chain import solve_relaxed
from flexarray.engine.methods.subproblems import SubproblemResults
from flexarray.engine.methods.whole import cost_of
from flexarray.engine.runtime.workers import Workers


@dataclass(frozen=True)
class LongBlock:
    """A block in its own units. Its `columns` are the first stage's `places`, in `units`."""

    number: int
    limits: ConstraintMatrix
    cost: Floats
    constant: float
    columns: Integers
    places: Integers
    units: Floats

    @classmethod
    def of(
        cls, number: int, program: Program, weight: float, columns: Integers, places: Integers
    ) -> Self:
        """Take a programme of one block, whose cost counts by a `weight`."""
        cost, constant = cost_of(program), float(program.measures[COST].constant.sum())
        units, row_units, _ = scaled_whole(program, program.limits, cost)
        limits = program.limits.in_units(units, row_units)
        return cls(
            number,
            limits,
            weight * cost * units,
            weight * constant,
            columns,
            places,
            units[columns],
        )


class _Value(NamedTuple):
    status: Status
    cost: float
    slope: Floats
    departure: float


def _solved(
    limits: ConstraintMatrix,
    cost: Floats,
    options: Options,
    deadline: float,
    *,
    persist: bool = True,
) -> SolverResult:
    """Solve without integrality, with the costs near 1."""
    unit = float(np.median(abs(cost[cost != 0]))) if cost.any() else 1.0
    found = solve_relaxed(limits, cost / unit, options, deadline, persist=persist)
    if found.values is None or found.row_duals is None:
        return found
    return SolverResult(
        found.status,
        found.values,
        unit * found.objective,
        unit * found.bound,
        unit * found.row_duals,
    )


def _value(
    points: Floats,
    penalties: Floats,
    elastic: Flags,
    options: Options,
    deadline: float,
    block: LongBlock,
) -> _Value:
    """Give a block's cost and slope at its point. Where it must, it departs at a penalty."""
    x = points[block.number]
    limits, at, own = block.limits, block.columns, x[block.places] / block.units
    for soft in (elastic[block.places], np.ones(len(at), dtype=bool)):
        lower, upper, count, width = (
            limits.lower.copy(),
            limits.upper.copy(),
            soft.sum(),
            len(block.cost),
        )
        lower[at[~soft]] = upper[at[~soft]] = own[~soft]
        each = sparse.eye_array(count)
        chosen = sparse.csr_array((np.ones(count), (np.arange(count), at[soft])), (count, width))
        held = replace(limits, lower=lower, upper=upper).with_rows(
            sparse.hstack([chosen, each, -each], format="csr"), own[soft], own[soft]
        )
        cost = np.append(block.cost, np.tile((penalties[block.places] * block.units)[soft], 2))
        found = _solved(held, cost, options, deadline)
        if found.status != Status.INFEASIBLE:
            break
    if found.values is None or found.row_duals is None:
        return _Value(found.status, np.nan, x, np.nan)
    slope, duals = np.zeros(len(x)), found.row_duals
    local = (cost - duals @ held.matrix)[at]
    local[soft] = duals[len(duals) - count :]
    slope[block.places] = local / block.units
    return _Value(
        found.status,
        found.objective + block.constant,
        slope,
        float(cost[width:] @ found.values[width:]),
    )


class LongRecourse:
    """The blocks, as `BendersSolver` needs them.

    Attributes
    ----------
    penalties, elastic
        What a block pays for each unit by which it departs from the first stage; and the variables
        that it often must depart from, so that it is not first tried without.
    departure
        The most that a block paid so at the last first stage.
    """

    def __init__(
        self,
        blocks: Sequence[Any],
        penalties: Floats,
        elastic: Flags,
        workers: Workers,
        options: Options,
    ) -> None:
        self.blocks, self.penalties, self.elastic = blocks, penalties, elastic
        self._workers, self._options = workers, options
        self.linking, self.departure = np.arange(len(penalties)), 0.0

    def solve(
        self, x: Floats, weights: Mapping[str, float], deadline: float, trajectories: Any = None
    ) -> tuple[SubproblemResults, None]:
        """Solve every block without its integrality."""
        return self.solve_apart(np.tile(x, (len(self.blocks), 1)), deadline), None

    def solve_apart(self, points: Floats, deadline: float) -> SubproblemResults:
        """Solve every block at a first stage of its own, over (block, variable)."""
        found: list[Any] = [None] * len(self.blocks)
        task = partial(_value, points, self.penalties, self.elastic, self._options, deadline)
        self._workers.map(task, self.blocks, found.__setitem__)
        statuses, costs, slopes, departures = zip(*found, strict=True)
        if np.isnan(costs).any():
            return SubproblemResults(failure=statuses[int(np.isnan(costs).argmax())])
        self.departure = max(departures)
        return SubproblemResults({COST: np.array(costs)}, slope=sparse.csr_array(np.array(slopes)))


def solve_together(
    first: ConstraintMatrix,
    direct: Floats,
    blocks: Sequence[LongBlock],
    probability: Floats,
    risk: tuple[float, float],
    options: Options,
    gap: float | None,
) -> SolverResult:
    """Solve the deterministic equivalent at a `risk` (weight, alpha), and give the first stage.

    Without a `gap`, integrality is left out, and an interior point solves it or gives up.
    """
    count, (weight, alpha) = len(direct), risk
    owns = [np.delete(np.arange(len(block.cost)), block.columns) for block in blocks]
    starts = count + np.cumsum([0, *map(len, owns)])
    matrices, costs = [first.matrix @ sparse.eye_array(count, starts[-1], format="csr")], []
    for block, own, start in zip(blocks, owns, starts, strict=False):
        into = sparse.csr_array(
            (
                np.append(np.ones(len(own)), 1 / block.units),
                (
                    np.append(own, block.columns),
                    np.append(start + np.arange(len(own)), block.places),
                ),
            ),
            (len(block.cost), starts[-1]),
        )
        matrices.append(block.limits.matrix @ into)
        costs.append(sparse.csr_array(block.cost[None]) @ into)
    parts = [first, *(block.limits for block in blocks)]
    kept = list(zip(parts, [np.arange(count), *owns], strict=True))
    limits = ConstraintMatrix(
        sparse.vstack(matrices, format="csr"),
        *(
            np.concatenate([getattr(part, side) for part in parts])
            for side in ("row_lower", "row_upper")
        ),
        *(
            np.concatenate([getattr(part, side)[at] for part, at in kept])
            for side in ("lower", "upper", "integer")
        ),
    )
    each, constants = (
        sparse.vstack(costs, format="csr"),
        np.array([block.constant for block in blocks]),
    )
    cost = (1 - weight) * (probability @ each) + np.pad(direct, (0, starts[-1] - count))
    if weight:  # excess[block] + threshold >= cost[block]
        tail = sparse.hstack(
            [-each, np.ones((len(blocks), 1)), sparse.eye_array(len(blocks))], format="csr"
        )
        limits = limits.with_rows(tail, constants, np.inf)
        limits.lower[starts[-1]] = -np.inf
        cost = np.concatenate([cost, [weight], weight * probability / (1 - alpha)])
    if gap is None:
        found = _solved(limits, cost, options, options.deadline(), persist=False)
    else:
        solver: Highs | OtherSolver = OtherSolver(options.solver, options.solver_options)
        if options.solver == "highs":
            solver = Highs(options.solver_options, gap)
        solver.load(limits, cost)
        found = solver.solve(options.deadline() - time.time())
        solver.close()
    rest = (1 - weight) * probability @ constants
    values = None if found.values is None else found.values[:count]
    return SolverResult(found.status, values, found.objective + rest, found.bound + rest)
