"""What one restriction on power costs, against the baseline and like for like."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from flexarray.batch.accounts import embodied_energy, record
from flexarray.batch.ledger import Ledger
from flexarray.batch.replay import batches_of, replay
from flexarray.batch.rolling import Roller, Step
from flexarray.errors import InputError
from flexarray.provenance import Descriptions

DESCRIPTIONS: Descriptions = {
    "compensation": ("{money}", "extra cost of the restriction, like for like"),
    "stock_adjustment": ("{money}", "part of it that values a difference in stock"),
    "gap_cost": ("{money}", "cost difference that the solver's gaps could explain"),
    "curtailed_energy": ("MWh", "energy of the baseline above the limit"),
    "recovery_hours": ("h", "time from the notice until the rescheduling ends"),
    "rejoined": ("1", "1 if the plant is back on the baseline by then"),
}


@dataclass(frozen=True)
class Baseline:
    """The unrestricted run: its window, batches by (task, slot), and gaps in money by slot."""

    roller: Roller
    sizes: np.ndarray
    gap_cost: np.ndarray

    @classmethod
    def of(cls, roller: Roller, result: xr.Dataset) -> "Baseline":
        """Take the result of rolling through the run."""
        run = roller.run
        if "gap_cost" not in result or not np.array_equal(result["price"], run.prices):
            raise InputError(
                "baseline: is no result of roll for these prices and this span. Leave it out."
            )
        sizes = [
            result["started"].sel(job=job.name, line=line).to_numpy()
            for job, line in run.effects.tasks
        ]
        return cls(roller, np.array(sizes), result["gap_cost"].to_numpy())

    def ledger(self, slot: int | None = None) -> Ledger:
        """Give the ledger as it stood before `slot`."""
        return Ledger.of(self.roller.run, self.sizes[:, :slot])


def _same_state(one: Ledger, other: Ledger, slot: int) -> bool:
    """Tell whether stocks, and all that running jobs will still do, are alike at `slot`."""
    stocks = (one.flows - other.flows).cumsum(axis=1)[:, slot:]
    return bool(
        abs(stocks).max() < 1e-6
        and np.array_equal(one.busy[:, slot:], other.busy[:, slot:])
        and np.allclose(one.power[slot:], other.power[slot:])
    )


def restricted(
    baseline: Baseline, limit: np.ndarray, notice: int, longest: int
) -> tuple[xr.Dataset, Ledger]:
    """Reschedule from the window at slot `notice` under `limit`, for at most `longest` slots more.

    Jobs that are running when it ends count to their ends, with what they give. Stock that
    differs then is valued at what it takes to make at the next day's mean price. A plant with no
    time to spare could not make it, so it goes on past `longest`.
    """
    roller, run, whole = baseline.roller, baseline.roller.run, baseline.ledger()
    excess = (whole.power[:-1] - limit).clip(min=0)
    first = max(0, notice)
    ledger = baseline.ledger(first)
    usual = baseline.ledger(first)
    steps = list[Step]()
    slot = first
    last, rejoined = np.flatnonzero(np.isfinite(limit)).max() + 1, True
    for step in roller.steps(ledger, first, limit) if excess.max() > 1e-9 else ():
        usual.start(baseline.sizes[:, slot : step.slot], slot)
        steps.append(step)
        slot = step.slot
        rejoined = _same_state(ledger, usual, slot)
        if slot >= last and (rejoined or (slot >= first + longest and not step.pressed)):
            break
    replay(run, batches_of(ledger), slot, limit)
    prices = run.prices.to_numpy()
    mean = prices[min(slot, run.slots - 1) :][: round(24 / run.step_hours)].mean()
    worth = embodied_energy(run) * mean + run.effects.embodied(run.effects.start_costs)
    adjustment = float(worth @ (usual.flows - ledger.flows).sum(axis=1))
    if slot == run.slots:  # nothing is made up for after the end, where stock has its final value
        adjustment = float(
            (usual.flows - ledger.flows).sum(axis=1) @ [m.final_value for m in run.plant.materials]
        )
    gaps = sum(step.slack for step in steps) * roller.shift / roller.window.slots
    figures = {
        "compensation": ledger.cost - usual.cost + adjustment,
        "stock_adjustment": adjustment,
        "gap_cost": gaps + baseline.gap_cost[first:slot].sum(),
        "curtailed_energy": run.step_hours * excess.sum(),
        "recovery_hours": run.step_hours * (slot - first),
        "rejoined": float(rejoined),
    }
    return xr.Dataset(figures, attrs=record(steps)), ledger
