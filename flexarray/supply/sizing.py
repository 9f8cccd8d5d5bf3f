"""The best capacities for cost or for emissions, and the front between the two."""

from dataclasses import replace
from typing import Annotated, Any

import linopy
import xarray as xr
from pydantic import InstanceOf

from flexarray.assets.asset import Asset
from flexarray.assets.markets import BOTH_MARKETS, Markets
from flexarray.assets.process import Process
from flexarray.assets.tariff import NO_TARIFF, Tariff
from flexarray.engine.extensions import Extension, no_extension
from flexarray.engine.fronts import Points, along_front, between
from flexarray.engine.options import Method, Options, Solving
from flexarray.engine.problem import Goal, Solution, verdict
from flexarray.engine.program import COST
from flexarray.engine.repair import relax_and_repair
from flexarray.engine.risk import set_risk_objective
from flexarray.engine.solver import Solver
from flexarray.parameters import Listed, NonNegative, Share, checked
from flexarray.provenance import HOURS_A_YEAR
from flexarray.scenarios.sets import Horizon, probability_of
from flexarray.scenarios.trees import ScenarioTree
from flexarray.supply.accounts import accounts, finish, warn_of_waste, with_data
from flexarray.supply.model import Site
from flexarray.supply.posing import (
    EMISSIONS,
    Objective,
    blend,
    built,
    measures_of,
    pose,
    weights_for,
)

Assets = Annotated[tuple[InstanceOf[Asset], ...], Listed]


def _weights(objective: Objective, tree: xr.Dataset) -> dict[str, float]:
    """Emissions alone do not fix the trades, so cost breaks their ties."""
    return {COST: 1.0} if objective == "cost" else weights_for(objective, tree)


def best_design(
    site: Site, tree: xr.Dataset, objective: Objective, method: Method, options: Options
) -> tuple[xr.Dataset, Solution]:
    """Solve for one objective. The Dataset carries the record of how."""
    equations = built(site, tree, needs_emissions=objective == "emissions")
    problem = pose(site, tree, equations, {COST: blend(equations, _weights(objective, tree))})
    goal, program, found = Goal({COST: 1.0}), problem.recipe()(), None
    free = (program.limits.lower < program.limits.upper)[program.first_columns].any()
    if method == "auto" and free and program.limits.integer.any() and not program.coupling:
        found = relax_and_repair(problem, goal, options)
    if found is None:
        with Solver(problem, method, options) as solver:
            found = solver.solve(goal), solver.record()
    solution, record = found
    return accounts(site, tree, equations, solution).assign_attrs(record), solution


@checked
def design(
    process: Process,
    scenarios: ScenarioTree,
    *,
    assets: Assets = (),
    markets: Markets = BOTH_MARKETS,
    grid_fee: NonNegative = 0.0,
    tariff: Tariff = NO_TARIFF,
    interest: Share = 0.08,
    carbon_price: NonNegative = 0.0,
    objective: Objective = "cost",
    extend: Extension | None = None,
    method: Method = "auto",
    **options: Solving,
) -> xr.Dataset:
    """Size the assets, and run them with the process, for the least annual cost or emissions.

    Parameters
    ----------
    process, scenarios
        The plant, and a tree from `flexarray.scenarios.clustered`.
    assets
        `PV`, `Wind`, `Battery` or your own `Asset`s, each under its own name.
    markets
        ["intraday"], or both.
    grid_fee, tariff
        Currency per MWh drawn from the grid, and any further charges as a `flexarray.Tariff`.
    interest
        The yearly rate at which investments are annualised.
    carbon_price
        Currency per tonne of CO2eq. It counts in the annual cost.
    extend
        A function that adds constraints to the `linopy.Model`, and may return a day's extra cost.
    method, **options
        "equivalent", "decomposed" or "auto", and those of `flexarray.engine.Options`.

    Returns
    -------
    xarray.Dataset
        `capacity(asset)`, `annual_cost` and `annual_emissions`, both also by part; `purchases` and
        `sales` by market; and the operation over (scenario, time).
    """
    site = Site(process, assets, markets, grid_fee, tariff, interest, carbon_price, extend)
    result, solution = best_design(site, scenarios, objective, method, Options(**options))
    warn_of_waste(site, scenarios, result)
    a_year = HOURS_A_YEAR / Horizon.of(scenarios).hours
    bounds: dict[str, Any] = {name: a_year * value for name, value in solution.bounds().items()}
    result = with_data(result, site, scenarios).assign_attrs(verdict(solution) | bounds)
    return finish(result, "design", site, scenarios, objective=objective)


@checked
def frontier(
    process: Process,
    scenarios: ScenarioTree,
    *,
    points: Points = 5,
    assets: Assets = (),
    markets: Markets = BOTH_MARKETS,
    grid_fee: NonNegative = 0.0,
    tariff: Tariff = NO_TARIFF,
    interest: Share = 0.08,
    carbon_price: NonNegative = 0.0,
    extend: Extension | None = None,
    method: Method = "auto",
    **options: Solving,
) -> xr.Dataset:
    """Trace the Pareto front from the least cost to the least emissions.

    The `points` are equally spaced in emissions. Other arguments, and the variables of the
    result, are those of `design`, by `point`.
    """
    site = Site(process, assets, markets, grid_fee, tariff, interest, carbon_price, extend)
    equations = built(site, scenarios, needs_emissions=True)
    problem = pose(site, scenarios, equations, measures_of(equations))
    with Solver(problem, method, Options(**options)) as solver:
        cheapest = solver.solve(Goal(weights_for("cost", scenarios)))
        cleanest = solver.solve(Goal(weights_for("emissions", scenarios)))
        front = between(solver, cheapest, cleanest, EMISSIONS, points)
    result = along_front([accounts(site, scenarios, equations, point) for point in front])
    warn_of_waste(site, scenarios, result)
    result = with_data(result, site, scenarios).assign_attrs(solver.record() | verdict(*front))
    return finish(result, "frontier", site, scenarios, points=points)


@checked
def build(
    process: Process,
    scenarios: ScenarioTree,
    *,
    assets: Assets = (),
    markets: Markets = BOTH_MARKETS,
    grid_fee: NonNegative = 0.0,
    tariff: Tariff = NO_TARIFF,
    interest: Share = 0.08,
    carbon_price: NonNegative = 0.0,
    objective: Objective = "cost",
    extend: Extension | None = None,
) -> linopy.Model:
    """Return the deterministic equivalent of `design`, unsolved. Its objective is a year's.

    Its named expressions are `intraday_trade` and `net_purchase`.
    """
    site = Site(process, assets, markets, grid_fee, tariff, interest, carbon_price, extend)
    site = replace(site, extend=extend or no_extension)
    equations = built(site, scenarios, needs_emissions=objective == "emissions")
    a_year = HOURS_A_YEAR / Horizon.of(scenarios).hours
    annual = blend(equations, _weights(objective, scenarios)) * a_year
    set_risk_objective(equations.model, annual, probability_of(scenarios), risk_weight=0, alpha=0)
    return equations.model
