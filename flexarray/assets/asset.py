"""What the supply study needs to know of any asset that it sizes."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar

import pandas as pd
import xarray as xr
from linopy import LinearExpression, Model, Variable
from pydantic import Field

from flexarray.errors import warn
from flexarray.parameters import Limit, NonNegative, Parameters, Positive

_CHEAPEST_PLAUSIBLE = 5000


@dataclass(frozen=True)
class Days:
    """The days that an asset runs on: the `series` of the tree, and their labels."""

    series: xr.Dataset
    coords: list[pd.Index]
    step_hours: float


@dataclass(frozen=True)
class Flows:
    """What an asset does in each step, as expressions over (scenario, time).

    Attributes
    ----------
    power
        MW delivered to the site; negative when the asset consumes.
    can_give, can_take
        Upper limits in MW on the sales and the purchases that it could back, of which the least
        counts. By default it backs the sale of its `power`, and no purchase.
    cost, emissions
        Of running it, in currency and kg an hour.
    opposed
        Two flows that should not run at once. Their overlap is measured.
    """

    power: LinearExpression | Variable
    can_give: Sequence[Any] = ()
    can_take: Sequence[Any] = ()
    cost: LinearExpression | None = None
    emissions: LinearExpression | None = None
    opposed: tuple[Variable, Variable] | None = None


class Asset(Parameters):
    """An asset whose capacity is chosen. A new kind is a subclass that defines `operate`.

    Attributes
    ----------
    name
        Its label in results, and the start of its variables' names.
    max_capacity, capacity
        Give one: the most that may be built, or a fixed size. In MW, or MWh for a store.
    investment, maintenance
        Currency for each MW or MWh: once, and every year.
    lifetime_years
        Over which the investment and the embodied emissions are spread.
    embodied_emissions
        kg CO2eq for each MW or MWh built.
    """

    unit: ClassVar[str] = "MW"
    """An asset whose capacity is in MWh counts as storage, any other as generation."""

    currency_of_defaults: ClassVar[str | None] = None
    """That of the class's default costs, if it has any."""

    name: Annotated[str, Field(min_length=1, max_length=100)]
    max_capacity: Limit | None = None
    capacity: NonNegative | None = None
    investment: NonNegative
    maintenance: NonNegative = 0.0
    lifetime_years: Positive
    embodied_emissions: NonNegative = 0.0

    @abstractmethod
    def operate(self, model: Model, capacity: Variable, days: Days) -> Flows:
        """Add the asset's variables and constraints to `model`."""

    def data_problems(self, tree: xr.Dataset) -> list[str]:
        """List what the asset misses in the scenario tree."""
        return []

    @property
    def capacity_range(self) -> tuple[float, float]:
        """The least and the most that may be built."""
        return self.capacity or 0.0, self.capacity or self.max_capacity or 0.0

    def annual_cost(self, interest: float) -> float:
        """Give the annuity and maintenance of one MW or MWh (Eq. 4)."""
        years = self.lifetime_years
        annuity = interest / (1 - (1 + interest) ** -years) if interest > 1e-12 else 1 / years
        return float(annuity * self.investment + self.maintenance)

    def check_currency(self, currency: str) -> None:
        """Warn if default costs would be added to prices in another `currency`."""
        left = [key for key in ("investment", "maintenance") if key not in self.model_fields_set]
        if left and self.currency_of_defaults not in (None, currency):
            warn(
                f"{self.name}: its default costs are in {self.currency_of_defaults} and the prices "
                f"in {currency}, and nothing is converted. Give your own {' and '.join(left)}."
            )

    def _conflicts(self) -> list[str]:
        if 0 < self.investment < _CHEAPEST_PLAUSIBLE:
            warn(
                f"{self.name}: investment={self.investment:g} is per {self.unit}. "
                f"Write {1000 * self.investment:,.0f} if you meant per k{self.unit[1:]}."
            )
        if self.capacity is not None and self.max_capacity is not None:
            return [
                "capacity: fixes the size, and max_capacity leaves it free. Give one of the two."
            ]
        if self.capacity is None and self.max_capacity in (None, float("inf")):
            return [
                "max_capacity: is unbounded, and an asset that pays would grow without end. "
                f"Give the most {self.unit} that the site can hold, or fix its capacity."
            ]
        return []
