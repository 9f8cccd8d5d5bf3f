"""The schedule of modes of least cost."""

import math
import time
from collections import Counter
from dataclasses import replace
from typing import Annotated, Any

import linopy
import numpy as np
import pandas as pd
import xarray as xr
from pydantic import BeforeValidator, Field, InstanceOf

from flexarray.assets.markets import Extension
from flexarray.engine.check import check_objective
from flexarray.engine.extraction import extract
from flexarray.engine.memory import BUILDING, require_memory
from flexarray.engine.options import Method, Options, Solving
from flexarray.engine.program import COST
from flexarray.engine.whole import solve_whole
from flexarray.errors import InfeasibleError, InputError, refuse, warn
from flexarray.modes.economics import shifted_energy
from flexarray.modes.equipment import Equipment
from flexarray.modes.model import all_modes, mode_model
from flexarray.modes.moves import Moves, Task
from flexarray.modes.programme import best_path
from flexarray.modes.replay import replay
from flexarray.parameters import Limit, Listed, NonNegative, checked
from flexarray.provenance import Descriptions, stamp
from flexarray.series.durations import HOUR, Duration, Moment
from flexarray.series.sampling import TimeSeries, intervals, on_steps, steps_of

GAP = 0.01
Units = Annotated[
    tuple[InstanceOf[Equipment], ...],
    BeforeValidator(lambda given: [given] if isinstance(given, Equipment) else given),
    Field(min_length=1),
]
Demand = Annotated[tuple[NonNegative, ...], Listed, Field(min_length=1)]

_DESCRIPTIONS: Descriptions = {
    "cost": ("{money}", "cost of electricity, raw material and storage"),
    "electricity_cost": ("{money}", "cost of electricity"),
    "raw_material_cost": ("{money}", "cost of raw material"),
    "storage_cost": ("{money}", "cost of storage"),
    "baseline_cost": ("{money}", "cost of electricity at the baseline"),
    "shifted_energy": ("MWh", "energy shifted from the baseline"),
    "in_mode": ("1", "1 for the mode that the unit is in, or heading for"),
    "power": ("MW", "power of all units"),
    "equipment_power": ("MW", "power of the unit"),
    "baseline_power": ("MW", "power that just meets the demand"),
    "production": ("units/h", "production"),
    "demand": ("units/h", "demand"),
    "stock": ("units", "stock at the end of the period"),
    "price": ("{money}/MWh", "price"),
}
_NO_SCHEDULE = (
    "No sequence of modes meets the demand while the stock stays between 0 and max_stock and ends "
    "no lower than it began. Transitions make no product: enlarge the store, or allow more of them."
)


def _rates(task: Task) -> list[np.ndarray]:
    return [unit.size * unit.transitions["production_rate"].to_numpy() for unit in task.equipment]


def _task(
    equipment: Units,
    prices: xr.DataArray,
    demand: Demand,
    max_stock: float,
    initial_stock: float | None,
    raw_cost: float,
    stock_cost: float,
    period: Any,
    start: Any,
    end: Any,
) -> Task:
    period = pd.Timedelta(period)
    periods, own_step = steps_of(prices, period, start, end), int(intervals(prices).lengths.min())
    step = pd.Timedelta(math.gcd(period.value, own_step))
    steps = steps_of(prices, step, periods[0].tz_localize("UTC"), len(periods) * period)
    stock = (
        (max_stock / 2 if max_stock < math.inf else 0.0) if initial_stock is None else initial_stock
    )
    names = Counter(unit.name for unit in equipment)
    problems = [
        f"equipment: the name {n!r} is taken. Give each its own name=."
        for n in names
        if names[n] > 1
    ]
    if len(periods) % len(demand):
        problems.append(
            f"demand: its {len(demand)} values do not divide the {len(periods)} periods."
        )
    if stock > max_stock:
        problems.append("initial_stock: exceeds max_stock. Lower it.")
    refuse("The schedule", problems)
    sold = np.repeat(demand, len(periods) // len(demand)) * (period / HOUR)
    on_grid = xr.DataArray(on_steps(prices, steps, step, "prices"), [steps], attrs=prices.attrs)
    task = Task(equipment, on_grid, step / HOUR, sold, max_stock, stock, raw_cost, stock_cost)
    if (most := sum(rates.max() for rates in _rates(task))) < np.mean(demand) * (1 - 1e-9):
        raise InfeasibleError(
            f"No mode meets the demand: it is {np.mean(demand):g} an hour, and the equipment makes "
            f"at most {most:g}. Lower it, or raise size."
        )
    lags = (
        max(np.nanmax(unit.transitions["duration_hours"]) for unit in equipment) / task.period_hours
        + 2
    )
    require_memory(
        40 * len(all_modes(task)) ** 2 * len(periods) * lags,
        f"A schedule of {len(periods):,} periods",
        "Use a shorter span.",
    )
    return task


def baseline_power(task: Task) -> np.ndarray:
    """Give the steady MW that just meet each period's demand, shared by the units' capacities."""
    rates, total = _rates(task), np.zeros(task.periods)
    for unit, own in zip(task.equipment, rates, strict=True):
        share, order = own.max() / (sum(r.max() for r in rates) or 1), np.argsort(own)
        power = unit.size * unit.transitions["steady_power"].to_numpy()
        total += np.interp(share * task.demand / task.period_hours, own[order], power[order])
    return total


def _own_share(task: Task, number: int) -> Task:
    """Give one unit its share of the demand and the store, by its capacity."""
    most = [rates.max() for rates in _rates(task)]
    share = most[number] / sum(most) if sum(most) else 1 / len(most)
    room = task.max_stock * share if share else 0.0
    return replace(
        task, demand=share * task.demand, max_stock=room, initial_stock=share * task.initial_stock
    )


def _by_model(
    task: Task, moves: list[Moves], starts: list[Any], extend: Extension | None, options: Options
) -> tuple[list[np.ndarray], float | None, dict[str, Any]]:
    modes, lags = all_modes(task), max(own.made.shape[2] for own in moves)
    require_memory(
        BUILDING * len(moves) * len(modes) ** 2 * task.periods * lags,
        "The model",
        "Use a shorter span.",
    )
    model, cost = mode_model(task, moves, extend)
    one = model.add_variables(1, 1, name="one")
    program = extract(
        model, {COST: [cost + task.unavoidable_cost * one]}, pd.Index([0], name="whole")
    )
    at = np.concatenate(
        [
            program.variables["first_mode"].to_numpy()[..., None],
            program.variables["in_mode"].to_numpy(),
        ],
        axis=2,
    )
    own = [modes.get_indexer(unit.modes) for unit in task.equipment]
    start = None
    if all(path is not None for path in starts):
        chosen = np.array([places[path] for places, path in zip(own, starts, strict=True)])
        start = at.ravel(), 1.0 * (np.arange(len(modes))[:, None] == chosen[:, None]).ravel()
    costs = program.measures[COST].matrix.sum(axis=0)
    try:
        values, record = solve_whole(program, costs, options, "The equipment", start)
    except InfeasibleError:
        if extend:
            raise
        raise InfeasibleError(_NO_SCHEDULE) from None
    found = [
        values[columns[places]].argmax(axis=0) for columns, places in zip(at, own, strict=True)
    ]
    return found, None if extend else record["upper_bound"], record


def _solved(
    task: Task, extend: Extension | None, method: Method, options: Options
) -> tuple[list[np.ndarray], float | None, dict[str, Any]]:
    """Give each unit's modes, the cost that is claimed for them, and the record of how."""
    started, gap = time.perf_counter(), GAP if options.gap is None else options.gap
    moves, alone = (
        [Moves.of(unit, task) for unit in task.equipment],
        len(task.equipment) == 1 and not extend,
    )
    if method == "decomposed" and not alone:
        raise InputError("method: 'decomposed' takes one unit and no extend=. Use method='auto'.")
    paths = [
        best_path(own, _own_share(task, n), gap if alone and method != "equivalent" else 1)
        for n, own in enumerate(moves)
    ]
    path = paths[0]
    if alone and path.bound == math.inf:
        raise InfeasibleError(_NO_SCHEDULE)
    if (
        alone
        and path.modes is not None
        and method != "equivalent"
        and (path.gap <= gap or method == "decomposed")
    ):
        if path.gap > gap:
            warn(
                f"The programme proves a gap of {100 * path.gap:.2g} % only. "
                "Use method='auto' to close it."
            )
        record: dict[str, Any] = {
            "method": "decomposed",
            "method_reason": "a dynamic programme over mode and stock",
            "status": "optimal" if path.gap <= gap else "solver_limit",
            "gap": path.gap,
            "lower_bound": min(path.bound, path.cost),
            "upper_bound": path.cost,
        }
        return [path.modes], path.cost, record | {"solve_seconds": time.perf_counter() - started}
    found, cost, record = _by_model(
        task, moves, [p.modes for p in paths], extend, options.replace(gap=gap)
    )
    reason = (
        "as requested"
        if method == "equivalent"
        else "the programme left a gap"
        if alone
        else "several units, or an extension"
    )
    return (
        found,
        cost,
        record | {"method_reason": reason, "solve_seconds": time.perf_counter() - started},
    )


@checked
def schedule(
    equipment: Units,
    prices: TimeSeries,
    *,
    demand: Demand,
    max_stock: Limit,
    initial_stock: NonNegative | None = None,
    raw_cost: NonNegative = 0.0,
    stock_cost: NonNegative = 0.0,
    period: Duration = "1h",
    start: Moment | None = None,
    end: Moment | None = None,
    extend: Extension | None = None,
    method: Method = "auto",
    **options: Solving,
) -> xr.Dataset:
    """Choose each unit's mode in each `period`, for the least cost, to a gap of 1 % by default.

    Parameters
    ----------
    equipment, prices
        One `Equipment` or several, and one series per MWh at any step.
    demand
        Product an hour: one number, or values that divide the horizon evenly.
    max_stock, initial_stock
        The store, which starts half full by default and ends no lower than it starts.
    raw_cost, stock_cost
        Currency for each unit fed, also during a transition; and for each unit stored an hour.
    start, end
        The horizon, as dates and times on the prices' clock; `end` may be a length.
    extend
        A function that adds constraints to the `linopy.Model`, and may return an extra cost.
    method, **options
        "decomposed" is the dynamic programme, for one unit. "auto" goes on to the mixed-integer
        "equivalent" where that leaves a gap. The options are those of `flexarray.engine.Options`.

    Returns
    -------
    xarray.Dataset
        `cost` and its parts, `shifted_energy`, `in_mode(equipment, mode, period)`, `production`
        and `stock` by `period`, and `power` beside `baseline_power` over `time`.
    """
    task = _task(
        equipment,
        prices,
        demand,
        max_stock,
        initial_stock,
        raw_cost,
        stock_cost,
        period,
        start,
        end,
    )
    chosen, claimed, record = _solved(task, extend, method, Options(**options))
    ran, steps, modes = replay(task, chosen), task.prices.get_index("time"), all_modes(task)
    parts = {name: float(value) for name, value in ran.items() if name.endswith("_cost")}
    if claimed is not None:
        check_objective(claimed, sum(parts.values()), sum(map(abs, parts.values())))
    per_period = len(steps) // task.periods
    baseline = baseline_power(task).repeat(per_period)
    named = [np.array(unit.modes)[own[1:]] for unit, own in zip(equipment, chosen, strict=True)]
    result = xr.Dataset(
        {
            "cost": sum(parts.values()),
            **parts,
            "baseline_cost": task.step_hours * baseline @ task.prices.to_numpy(),
            "in_mode": (
                ("equipment", "mode", "period"),
                np.array([own == modes.to_numpy()[:, None] for own in named], dtype=np.int8),
            ),
            "production": (("equipment", "period"), ran["production"]),
            "demand": ("period", task.demand / task.period_hours),
            "stock": ("period", ran["stock"]),
            "equipment_power": (("equipment", "time"), ran["power"]),
            "power": ("time", ran["power"].sum(axis=0)),
            "baseline_power": ("time", baseline),
            "price": ("time", task.prices.to_numpy()),
        },
        {
            "equipment": [unit.name for unit in equipment],
            "mode": modes,
            "time": steps,
            "period": steps.to_numpy()[::per_period],
        },
        record | {"step_hours": task.step_hours},
    )
    result["shifted_energy"] = shifted_energy(
        result["power"], result["baseline_power"], step=task.step_hours * HOUR
    )
    data = xr.Dataset({"price": task.prices}, attrs=task.prices.attrs)
    if any(unit.transitions.attrs.get("synthetic") for unit in equipment):
        data = data.assign_attrs(
            synthetic=1,
            source=f"synthetic equipment, on {data.attrs.get('source', 'given prices')}",
        )
    terms = {
        name: getattr(task, name)
        for name in (
            "equipment",
            "max_stock",
            "initial_stock",
            "raw_cost",
            "stock_cost",
            "period_hours",
        )
    }
    return stamp(
        result,
        "modes.schedule",
        data=data,
        parameters=terms | {"demand": demand, "extend": extend},
        descriptions=_DESCRIPTIONS,
    )


@checked
def build(
    equipment: Units,
    prices: TimeSeries,
    *,
    demand: Demand,
    max_stock: Limit,
    initial_stock: NonNegative | None = None,
    raw_cost: NonNegative = 0.0,
    stock_cost: NonNegative = 0.0,
    period: Duration = "1h",
    start: Moment | None = None,
    end: Moment | None = None,
    extend: Extension | None = None,
) -> linopy.Model:
    """Return the model of `schedule`, unsolved.

    Its variables are `in_mode`, `move` and `stock`; its named expression is `production`.
    """
    task = _task(
        equipment,
        prices,
        demand,
        max_stock,
        initial_stock,
        raw_cost,
        stock_cost,
        period,
        start,
        end,
    )
    model, cost = mode_model(
        task, [Moves.of(unit, task) for unit in equipment], extend or (lambda model: None)
    )
    model.add_objective(cost + task.unavoidable_cost * model.add_variables(1, 1, name="one"))
    return model
