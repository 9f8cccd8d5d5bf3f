"""The reference process as it would be written without flexarray."""

import logging

import highspy
import numpy as np
import pandas as pd

from tests.reference import PLANT


def pypsa_least_cvar(days):
    """Each day-ahead hour is a generator that must run then; the process a link into a store."""
    import pypsa

    logging.disable(logging.WARNING)
    network, steps, most = pypsa.Network(), days.sizes["time"], PLANT.max_power
    network.set_snapshots(range(steps))
    network.snapshot_weightings = network.snapshot_weightings * 0.25
    network.add("Bus", ["grid", "product"])
    hours = [f"hour {hour}" for hour in range(24)]
    in_hour = pd.DataFrame(np.repeat(np.eye(24), 4, axis=0), network.snapshots, hours)
    network.add(
        "Generator", hours, bus="grid", p_nom_extendable=True, p_nom_max=most,
        capital_cost=days.day_ahead.values, p_min_pu=in_hour, p_max_pu=in_hour,
    )  # fmt: skip
    flat = pd.Series(1.0, network.snapshots)
    network.add("Generator", "intraday", bus="grid", p_nom=most, p_min_pu=-1, marginal_cost=flat)
    ramp = PLANT.ramp_per_hour * 0.25 / most
    network.add(
        "Link", "process", bus0="grid", bus1="product", p_nom=most,
        p_min_pu=PLANT.min_power / most, ramp_limit_up=ramp, ramp_limit_down=ramp,
    )  # fmt: skip
    low, high = ([bound] * (steps - 1) + [0.5] for bound in (0.0, 1.0))
    network.add("Store", "tank", bus="product", e_nom=3, e_initial=1.5, e_min_pu=low, e_max_pu=high)
    network.add("Load", "demand", bus="product", p_set=1)
    names = [str(number) for number in range(days.sizes["scenario"])]
    network.set_scenarios(dict.fromkeys(names, 1 / len(names)))
    network.generators_t.marginal_cost.loc[:, [(n, "intraday") for n in names]] = (
        days.intraday.values.T
    )
    network.set_risk_preference(alpha=0.9, omega=1)
    network.optimize(solver_name="highs", io_api="direct", output_flag=False)
    return network.objective


def bare_loop(days):
    """One live HiGHS model whose costs change for each scenario. Gives the least mean cost."""
    highs, steps = highspy.Highs(), days.sizes["time"]
    highs.silent()
    highs.setOptionValue("threads", 1)
    power = highs.addVariables(steps, lb=PLANT.min_power, ub=PLANT.max_power)
    level = highs.addVariables(steps, lb=[0] * (steps - 1) + [1.5], ub=[3] * (steps - 1) + [1.5])
    for t in range(steps):
        highs.addConstr(level[t] - (level[t - 1] if t else 1.5) - 0.25 * power[t] == -0.25)
        if t:
            highs.addConstr(-0.0625 <= power[t] - power[t - 1] <= 0.0625)
    columns, costs, prices = np.arange(steps), [], days.intraday.values
    for scenario in prices:
        highs.changeColsCost(steps, columns, 0.25 * scenario)
        highs.run()
        costs.append(highs.getObjectiveValue())
    premium = days.day_ahead.values - prices.mean(axis=0).reshape(24, 4).mean(axis=1)
    return np.mean(costs) + PLANT.max_power * premium.clip(max=0).sum()
