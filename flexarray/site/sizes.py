"""The first stage of a design: how much of each expansion is built."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from flexarray.components.expansion import Expansion
from flexarray.components.finance import Investment, annuity
from flexarray.engine.core.program import ConstraintMatrix, Floats

_DUST = 1e-6
_DEPARTING = 1000
"""What a year pays for a size that is not built, in yearly costs of the dearest."""


@dataclass(frozen=True)
class Sizes:
    """Its variables are the sizes; their units; whether each is built; and any years' emissions.

    Attributes
    ----------
    money, mass
        The units of the costs, and of the emissions.
    """

    expansions: dict[str, Expansion]
    interest: float
    probability: Floats
    max_emissions: float | None
    money: float
    mass: float

    def _each(self, name: str) -> Floats:
        return np.array([getattr(own, name) for own in self.expansions.values()], dtype=float)

    @property
    def count(self) -> int:
        """The number of sizes."""
        return len(self.expansions)

    @property
    def years(self) -> int:
        """The number of variables for emissions."""
        return 0 if self.max_emissions is None else len(self.probability)

    @cached_property
    def annuities(self) -> Floats:
        """The share of each investment that is paid a year."""
        return np.array(
            [annuity(self.interest, own.lifetime_years) for own in self.expansions.values()]
        )

    @cached_property
    def embodied(self) -> Floats:
        """The kg a year for each MW or MWh."""
        return self._each("embodied_emissions") / self._each("lifetime_years")

    @cached_property
    def cost(self) -> Floats:
        """The yearly cost of each variable."""
        each = self.annuities * self._each("investment") + self._each("maintenance")
        parts = (each, np.zeros(self.count), self.annuities * self._each("fixed_investment"))
        return np.concatenate([*parts, np.zeros(self.years)]) / self.money

    @cached_property
    def penalties(self) -> Floats:
        """What a year pays for departing from each variable."""
        per_size = max(
            self.cost[: self.count].max(), 100 / self._each("max_capacity").max(initial=1)
        )
        return _DEPARTING * np.append(np.full(3 * self.count, per_size), np.full(self.years, 10.0))

    @cached_property
    def limits(self) -> ConstraintMatrix:
        """Hold size = unit_size * units, size <= max_capacity * built, and the mean emissions."""
        most, unit, is_fixed = (
            self._each("max_capacity"),
            self._each("unit_size"),
            self._each("fixed_investment") > 0,
        )
        nothing, rest = np.zeros((self.count, self.count)), np.zeros((self.count, self.years))
        in_units = np.hstack([np.eye(self.count), -np.diag(unit), nothing, rest])[unit > 0]
        if_built = np.hstack([np.eye(self.count), nothing, -np.diag(most), rest])[is_fixed]
        units = np.floor(np.divide(most, unit, np.zeros(self.count), where=unit > 0) + 1e-9)
        found = ConstraintMatrix(
            sparse.csr_array(np.vstack([in_units, if_built])),
            np.append(np.zeros(len(in_units)), np.full(len(if_built), -np.inf)),
            np.zeros(len(in_units) + len(if_built)),
            np.append(np.zeros(3 * self.count), np.full(self.years, -_DEPARTING, float)),
            np.concatenate([most, units, is_fixed, np.full(self.years, _DEPARTING)]),
            np.hstack([np.zeros(self.count), unit, is_fixed, np.zeros(self.years)]).astype(bool),
        )
        if self.max_emissions is None:
            return found
        row = np.concatenate(
            [self.embodied / self.mass, np.zeros(2 * self.count), self.probability]
        )
        return found.with_rows(sparse.csr_array(row[None]), -np.inf, self.max_emissions / self.mass)

    def chosen(self, x: Floats) -> Floats:
        """Read the sizes off a first stage, without the solver's dust."""
        sizes, most, unit = x[: self.count], self._each("max_capacity"), self._each("unit_size")
        sizes = np.where(unit > 0, unit * x[self.count : 2 * self.count].round(), sizes)
        sizes = np.where(abs(sizes - sizes.round(3)) < _DUST / 10, sizes.round(3), sizes)
        return np.where(sizes < _DUST * most, 0, np.where(sizes > (1 - _DUST) * most, most, sizes))

    def with_sizes(self, x: Floats, sizes: Floats) -> Floats:
        """Give a first stage with other sizes."""
        return np.concatenate([sizes, np.zeros(self.count), sizes > 0, x[3 * self.count :]])

    def relaxed(self, sizes: Floats) -> Floats:
        """Give the cheapest first stage that has these sizes, without integrality."""
        return np.clip(self._per_size @ sizes, self.limits.lower, self.limits.upper)

    @cached_property
    def least_cost(self) -> Floats:
        """The yearly cost of each size alone, with a fixed cost spread over the largest."""
        return self.cost @ self._per_size

    @cached_property
    def largest(self) -> Floats:
        """The most of each size, in whole units where it has them."""
        unit, (most, units) = (
            self._each("unit_size"),
            self.limits.upper[: 2 * self.count].reshape(2, -1),
        )
        return np.where(unit > 0, unit * units, most)

    @cached_property
    def _per_size(self) -> Floats:
        unit, most = self._each("unit_size"), self._each("max_capacity")
        built = most * (self._each("fixed_investment") > 0)
        parts = (np.divide(1, own, np.zeros(self.count), where=own > 0) for own in (unit, built))
        rest = np.zeros((self.years, self.count))
        return np.vstack([np.eye(self.count), *map(np.diag, parts), rest])

    def investments(self, sizes: Floats) -> list[Investment]:
        """Give what each expansion costs at its size."""
        amounts = self._each("investment") * sizes + self._each("fixed_investment") * (sizes > 0)
        return list(map(Investment, amounts.tolist(), self._each("lifetime_years").tolist()))

    def maintenance(self, sizes: Floats) -> float:
        """Give the yearly maintenance."""
        return float(self._each("maintenance") @ sizes)

    def trials(self, number: int) -> list[float]:
        """Give the sizes at which an expansion is likeliest to pay."""
        own = list(self.expansions.values())[number]
        shares = (0.1, 0.25, 0.5, 1) if own.fixed_investment else (0.001,)
        sizes = [share * own.max_capacity for share in shares]
        if own.unit_size:
            sizes = [
                max(1, math.floor(size / own.unit_size + 1e-9)) * own.unit_size for size in sizes
            ]
        return sorted(set(sizes) - {0})
