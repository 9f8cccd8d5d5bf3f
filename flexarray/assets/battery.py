"""A battery. Equations and costs are those of Germscheid et al. (2024)."""

import math
from typing import Annotated, ClassVar

from linopy import Model, Variable
from pydantic import Field

from flexarray.assets.asset import Asset, Days, Flows
from flexarray.parameters import NonNegative, Positive, Share


class Battery(Asset):
    """A battery, in MWh. See `Asset` for the parameters that all assets have.

    The defaults are 550 EUR/kWh, 20 EUR/kWh a year and 15 years. The 61.3 kg/kWh of embodied
    emissions are an open stand-in (EnergyScope) for the paper's licensed figure.

    Attributes
    ----------
    duration_hours
        Capacity over the most power, in either direction.
    round_trip_efficiency
        Charging and discharging each have its square root.
    exclusive
        Forbid charging and discharging at once, with binary variables. Without them the battery
        may do so at negative prices, to be paid for its losses.
    """

    unit: ClassVar[str] = "MWh"
    currency_of_defaults = "EUR"

    name: str = "battery"
    investment: NonNegative = 550_000.0
    maintenance: NonNegative = 20_000.0
    lifetime_years: Positive = 15.0
    embodied_emissions: NonNegative = 61_300.0
    duration_hours: Positive = 4.0
    round_trip_efficiency: Annotated[Share, Field(gt=0)] = 0.9
    exclusive: bool = False

    def operate(self, model: Model, capacity: Variable, days: Days) -> Flows:
        """Store l[t] = l[t-1] + (η in[t] - out[t] / η) dt, ending as the day began (Eqs. 13-17)."""
        name, dt, efficiency = self.name, days.step_hours, math.sqrt(self.round_trip_efficiency)
        charge, discharge, level = (
            model.add_variables(0, coords=days.coords, name=f"{name}_{what}")
            for what in ("charge", "discharge", "level")
        )
        rated, before = capacity / self.duration_hours, level.roll(time=1)
        model.add_constraints(charge - rated <= 0, name=f"{name}_charge_limit")
        model.add_constraints(discharge - rated <= 0, name=f"{name}_discharge_limit")
        model.add_constraints(level - capacity <= 0, name=f"{name}_size")
        stored = (efficiency * charge - discharge / efficiency) * dt
        model.add_constraints(level - before - stored == 0, name=f"{name}_balance")
        if self.exclusive:
            most = self.capacity_range[1] / self.duration_hours
            charging = model.add_variables(binary=True, coords=days.coords, name=f"{name}_charging")
            model.add_constraints(charge - most * charging <= 0, name=f"{name}_only_in")
            model.add_constraints(discharge + most * charging <= most, name=f"{name}_only_out")
        return Flows(
            discharge - charge,
            can_give=[rated, before / dt],
            can_take=[rated, (capacity - before) / dt],
            opposed=(charge, discharge),
        )
