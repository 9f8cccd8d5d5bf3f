"""One model for every window: its costs and bounds are filled in from the ledger."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from linopy import Model
from numpy.lib.stride_tricks import sliding_window_view

from flexarray.assets.markets import Extension, extra_cost
from flexarray.batch.ledger import Ledger, Run
from flexarray.batch.model import SAFE_LOAD, window_model
from flexarray.engine.extraction import extract
from flexarray.engine.highs import Highs
from flexarray.engine.live import Shift
from flexarray.engine.memory import BUILDING, require_memory
from flexarray.engine.program import COST, Floats, Limits
from flexarray.errors import InfeasibleError, listing

_BY_SLOT = (
    "start",
    "size",
    "stock",
    "least_batch",
    "largest_batch",
    "one_job_a_line",
    "balance",
    "power_limit",
)
_MOST_STAGES = 60
_SHORTAGE_PENALTY = 20
"""A missing unit costs so many times what making it does."""


class Posed(NamedTuple):
    """A window ready to be solved."""

    limits: Limits
    cost: Floats


def _padded(values: np.ndarray, first: int, count: int, fill: float = 0.0) -> np.ndarray:
    part = values[..., first : first + count]
    return np.pad(
        part, [(0, 0)] * (part.ndim - 1) + [(0, count - part.shape[-1])], constant_values=fill
    )


class Window:
    """The model of `slots` slots of a run, built once."""

    def __init__(self, run: Run, slots: int, extend: Extension | None = None) -> None:
        self.run, self.slots = run, min(slots, run.slots)
        effects = run.effects
        require_memory(
            BUILDING * self.slots * int(np.count_nonzero(effects.holds) + len(effects.flows)),
            f"A window of {self.slots:,} slots",
            "Use flexarray.batch.roll with a shorter one.",
        )
        self._events = np.union1d(
            np.flatnonzero((run.orders + run.deliveries).any(axis=0)), run.slots
        )
        self._stages = min(_MOST_STAGES, int((self._events > self.slots).sum()))
        self.model, power = window_model(run.plant, effects, self.slots, self._stages)
        if extend:
            self.model.add_expressions(power, name="power")
        extra = extra_cost(self.model, extend)
        self.program = extract(
            self.model,
            {COST: [] if extra is None else [extra]},
            pd.Index([0], name="window"),
        )
        self.columns, self.rows = (
            {
                name: at.transpose(..., "slot", "stage", missing_dims="ignore").to_numpy()
                for name, at in named.items()
            }
            for named in (self.program.variables, self.program.constraints)
        )
        self.extra_cost = self.program.measures[COST].matrix.sum(axis=0)
        self._energy = effects.full_batch_energy(run.step_hours)
        self._embodied = effects.embodied(self._energy), effects.embodied(effects.start_costs)

    def __getstate__(self) -> dict[str, object]:
        return self.__dict__ | {"model": None}  # the matrix is all that a worker needs

    def posed(
        self, ledger: Ledger, first: int, prices: np.ndarray, limit: np.ndarray | None = None
    ) -> Posed:
        """Fill in the window from slot `first`, at its `prices`, under a `limit` in MW by slot."""
        run, effects, count = self.run, self.run.effects, self.slots + 1
        built, rows, columns = self.program.limits, self.rows, self.columns
        lower = built.row_lower.copy()
        upper = built.row_upper.copy()
        most = built.upper.copy()
        flows = _padded(ledger.flows, first, count)
        flows[:, 0] += ledger.flows[:, :first].sum(axis=1)
        lower[rows["balance"]] = upper[rows["balance"]] = flows
        upper[rows["one_job_a_line"]] -= _padded(ledger.busy, first, count)
        if limit is not None:
            upper[rows["power_limit"]] = np.minimum(
                run.plant.max_power, _padded(limit, first, count, np.inf)
            )
        upper[rows["power_limit"]] -= _padded(ledger.power, first, count) - 1e-9
        most[columns["start"]] *= first + np.arange(count) + effects.slots[:, None] <= run.slots
        lags = effects.power.shape[2]
        # A start that alone passes the limit is ruled out, which the relaxation would not see.
        room = sliding_window_view(
            _padded(upper[rows["power_limit"]], 0, count + lags - 1, np.inf), lags
        )
        least = effects.power[0] + effects.power_per_unit[0] * effects.least[:, None]
        most[columns["start"]] *= (least[:, None] <= room.clip(min=0)).all(axis=2)
        ahead = (
            run.step_hours
            * sliding_window_view(_padded(prices, 0, count + lags - 1, prices.mean()), lags).T
        )
        own = np.zeros(len(most))
        own[columns["start"]] = effects.power[0] @ ahead + effects.start_costs[:, None]
        per_size = effects.most[:, None] if effects.is_fixed else 1
        own[columns.get("size", columns["start"])] += per_size * effects.power_per_unit[0] @ ahead
        cost = own + self.extra_cost
        limits = replace(built, row_lower=lower, row_upper=upper, upper=most)
        cost[columns.get("later_stock", columns["stock"])[:, -1]] -= [
            m.final_value for m in run.plant.materials
        ]
        if self._stages:
            self._fill_look_ahead(limits, cost, first + self.slots, prices, limit)
        return Posed(limits, cost)

    def _fill_look_ahead(
        self, limits: Limits, cost: Floats, end: int, prices: np.ndarray, limit: np.ndarray | None
    ) -> None:
        run, rows, columns = self.run, self.rows, self.columns
        events = self._events[self._events > end]
        ends = np.append(events[: self._stages - 1], np.full(self._stages, run.slots))[
            : self._stages
        ]
        edges = np.append(min(end, run.slots), ends)
        orders, deliveries = (
            np.diff(table.cumsum(axis=1)[:, edges]) for table in (run.orders, run.deliveries)
        )
        limits.row_lower[rows["later_balance"]] = limits.row_upper[rows["later_balance"]] = (
            deliveries - orders
        )
        unrestricted = np.ones(run.slots) if limit is None else np.isinf(limit)
        safe = SAFE_LOAD * np.diff(np.append(0, unrestricted.cumsum())[edges])
        limits.row_upper[rows["later_line_time"]] = safe
        limits.upper[columns["rush"]] = np.diff(edges) - safe
        limits.upper[columns["short"]], limits.upper[columns["refused"]] = orders, deliveries
        dear = abs(prices).max() + 1
        per_batch = self._energy * dear + run.effects.start_costs
        per_unit = (
            self._embodied[0] * dear + self._embodied[1] + abs(cost[columns["later_stock"][:, -1]])
        )
        cost[columns["later_batches"]] = (self._energy * prices.mean() + run.effects.start_costs)[
            :, None
        ]
        cost[columns["rush"]] = 2 * (per_batch / run.effects.slots).max() + 1e-3
        cost[columns["short"]] = cost[columns["refused"]] = _SHORTAGE_PENALTY * (
            per_unit.max() + 1e-3
        )

    def shift(self, slots: int) -> Shift:
        """Relate a window to the one `slots` earlier, whose first three quarters it may keep."""
        later = np.arange(self.slots + 1) + slots
        later = np.where(later <= self.slots, later, later - slots)
        limits, moved = self.program.limits, []
        for named, count in ((self.columns, len(limits.lower)), (self.rows, len(limits.row_lower))):
            moved.append(np.arange(count))
            for name, at in named.items():
                if name in _BY_SLOT:
                    moved[-1][at] = at[..., later]
        kept = self.columns["start"][:, : max(0, 3 * self.slots // 4 - slots)]
        return Shift(moved[0], moved[1], kept.ravel())

    def turnover(self, prices: np.ndarray) -> Callable[[Floats], float]:
        """Give the function that sizes a plan, for measuring gaps.

        That is its energy at the mean size of the prices, with its starts and final stock. Unlike
        the objective, it has no look-ahead in it and does not vanish where prices cross zero.
        """
        effects = self.run.effects
        values = np.array([m.final_value for m in self.run.plant.materials])
        per_batch = self._energy * abs(prices).mean() + effects.start_costs
        per_batch += abs(values @ effects.flows.sum(axis=2) * effects.most)
        return lambda plan: max(
            1e-9, per_batch.max(), per_batch @ plan[self.columns["start"]].sum(axis=1)
        )

    def is_pressed(self, values: Floats, first: int) -> bool:
        """Tell whether a plan has no time to spare, so that lost work may never be made up."""
        if first + self.slots >= self.run.slots:
            return any(material.final_value for material in self.run.plant.materials)
        return any(values[self.columns[name]].max() > 1e-6 for name in ("rush", "short"))

    def sizes(self, values: Floats) -> np.ndarray:
        """Give the batches of a solution, over (task, slot)."""
        started, effects = values[self.columns["start"]].round(), self.run.effects
        if effects.is_fixed:
            return np.asarray(started * effects.most[:, None])
        size = values[self.columns["size"]].clip(effects.least[:, None], effects.most[:, None])
        return np.asarray(started * size * (size > 1e-9))

    def filled_model(self, posed: Posed) -> Model:
        """Write a posed window into the linopy model itself."""
        for name, at in self.program.constraints.items():
            if name in (
                "balance",
                "one_job_a_line",
                "power_limit",
                "later_balance",
                "later_line_time",
            ):
                self.model.constraints[name].rhs = at.copy(
                    data=posed.limits.row_upper[at.to_numpy()]
                )
        terms = []
        for name, at in self.program.variables.items():
            self.model[name].upper = at.copy(data=posed.limits.upper[at.to_numpy()])
            terms.append((self.model[name] * at.copy(data=posed.cost[at.to_numpy()])).sum())
        self.model.add_objective(sum(terms[1:], terms[0]), overwrite=True)
        return self.model

    def why_infeasible(self, posed: Posed, first: int) -> InfeasibleError:
        """Name the orders and deliveries that would have to give way, as late as can be."""
        run, rows, limits = self.run, self.rows["balance"], posed.limits
        orders, deliveries = (
            _padded(t, first, self.slots + 1) for t in (run.orders, run.deliveries)
        )
        highs = Highs({}, gap=0.01)
        amounts = np.append(orders[orders > 0], deliveries[deliveries > 0])
        at = np.append(rows[orders > 0], rows[deliveries > 0])
        signs = np.where(np.arange(len(at)) < np.count_nonzero(orders), -1.0, 1.0)
        places = np.vstack([np.argwhere(orders), np.argwhere(deliveries)])
        highs.load(
            limits.with_slacks(at, signs, amounts),
            np.append(0 * posed.cost, 2 - places[:, 1] / (self.slots + 1)),
        )
        answer, place = highs.solve(20), f"From {run.when(first)}, the plant"
        missed: Any = [] if answer.values is None else answer.values[len(posed.cost) :]
        texts = [
            f"{'the order' if sign < 0 else 'the delivery'} of {amount:g} "
            f"{run.plant.materials[material].name} at {run.when(first + slot)} "
            f"({miss:.4g} {'short' if sign < 0 else 'too many'})"
            for miss, sign, amount, (material, slot) in zip(
                missed, signs, amounts, places, strict=False
            )
            if miss > 1e-6
        ]
        if texts:
            return InfeasibleError(
                f"{place} cannot manage {listing(texts)}. "
                "Lower or move it, or add stock, storage or power.",
                texts,
            )
        return InfeasibleError(
            f"{place} cannot meet its limits even without its orders: "
            "running jobs pass the limit on power, or an added constraint cannot hold. Relax it."
        )
