"""From differential equations to steady states and optimal transitions (Eqs. 21-26)."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import permutations
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field

from flexarray.errors import listing, warn
from flexarray.modes.collocation import Collocation, integrated, steady_state
from flexarray.modes.equipment import DESCRIPTIONS, PAIR
from flexarray.parameters import (
    Count,
    Listed,
    NonNegative,
    Number,
    Parameters,
    Positive,
    Real,
    Share,
    checked,
)
from flexarray.progress import progress_bar
from flexarray.provenance import stamp
from flexarray.series.durations import HOUR, Duration, spell

Values = Mapping[str, Any]
_AGREEMENT = 2e-3
"""Of a state's size: how far the integrated path may lie from the optimiser's."""


class Dynamics(Parameters):
    """A process as ordinary differential equations, with the modes that it can run in.

    Each function takes one dict with every state, control and parameter by name. It must use only
    arithmetic and numpy functions such as `np.exp`, as it is called on symbols and on arrays.

    Attributes
    ----------
    rates
        Gives the derivative of each state, by name.
    power, production
        Give MW, and product an hour at steady state.
    states, controls
        The (lowest, highest) of each.
    targets
        The states that make the product's quality, as many as controls, with their set points.
    modes
        The parameters of each mode, by name. One named like a target replaces its set point.
    guess
        Values of states and controls near a steady state.
    """

    rates: Callable[[Values], Values]
    power: Callable[[Values], Any]
    production: Callable[[Values], Any]
    states: Annotated[dict[str, tuple[Real, Real]], Field(min_length=1)]
    controls: Annotated[dict[str, tuple[Real, Real]], Field(min_length=1)]
    targets: dict[str, Number]
    modes: Annotated[dict[str, dict[str, Number]], Field(min_length=1, max_length=100)]
    guess: dict[str, Number] = {}  # noqa: RUF012 (pydantic copies it)

    def _conflicts(self) -> list[str]:
        problems = [
            f"targets: {name} is no state." for name in self.targets if name not in self.states
        ]
        if len(self.targets) != len(self.controls):
            problems.append("targets: must be as many as the controls, to fix each steady state.")
        given = {frozenset(values.keys() - self.targets.keys()) for values in self.modes.values()}
        if len(given) > 1:
            problems.append("modes: must all give the same parameters.")
        return problems


_COOLANT, _FEED, _ALPHA = 290 / 760, 300 / 760, 1.95e-4


def _reactor_rates(v: Values) -> Values:
    reaction = 300 * np.exp(-5 / v["T"]) * v["c"]
    cooling = _ALPHA * v["u"] * (v["T"] - _COOLANT)
    return {
        "c": (1 - v["c"]) / v["theta"] - reaction,
        "T": (_FEED - v["T"]) / v["theta"] + reaction - cooling,
    }


def _reactor_power(heat: float, v: Values) -> Any:
    return heat * _ALPHA * v["u"] * (v["T"] - _COOLANT)  # Eq. 24


def _reactor_production(v: Values) -> Any:
    return 1 / v["theta"]


@checked
def jacketed_reactor(
    residence_times: Annotated[list[Positive], Listed, Field(min_length=1)] | None = None,
    *,
    concentration: Share = 0.0944,
    heat_of_reaction: Positive = 0.001,
) -> Dynamics:
    """Give one litre of the cooled reactor of Hicks and Ray. `Equipment(size=)` is its volume.

    Parameters
    ----------
    residence_times
        θ of each mode in hours. By default ten, from 80 to 8, evenly spaced in flow.
    concentration
        The set point, which the paper does not name.
    heat_of_reaction
        MWh of cooling power for each litre that reacts. The paper gives none: this is a stand-in.
    """
    return Dynamics(
        rates=_reactor_rates,
        power=partial(_reactor_power, heat_of_reaction),
        production=_reactor_production,
        states={"c": (0, 1), "T": (0, 1)},
        controls={"u": (0, np.inf)},
        targets={"c": concentration},
        modes={
            f"θ {theta:.4g}": {"theta": theta} for theta in residence_times or 80 / np.arange(1, 11)
        },
        guess={"T": 0.75, "u": 300},
    )


def _settled_after(outside: np.ndarray) -> np.ndarray:
    """Count the steps until a flag along the last axis stays off."""
    return np.asarray((outside * np.arange(1, outside.shape[-1] + 1)).max(axis=-1))


def _confirmed(
    dynamics: Dynamics, paths: np.ndarray, parameters: Values, step: float
) -> np.ndarray:
    """Flag the paths whose states scipy also finds, from their controls."""
    states = paths[:, : len(dynamics.states)]
    error = abs(integrated(dynamics, paths, parameters, step) - states)
    size = abs(states).max(axis=2, keepdims=True) + 1e-9
    return np.asarray((error <= _AGREEMENT * size).all(axis=(1, 2)))


@checked
def transitions(
    dynamics: Dynamics,
    *,
    horizon: Positive = 60.0,
    intervals: Annotated[Count, Field(ge=4, le=5000)] = 240,
    time_unit: Duration = "1h",
    tolerance: Annotated[Share, Field(gt=0)] = 0.02,
    target_weight: Positive = 1e6,
    move_weight: NonNegative = 1.0,
    progress: bool = True,
) -> xr.Dataset:
    """Find each mode's steady state, and the best way from each to each (Eq. 26).

    It needs the extra `dynamics`. Each path is checked by integrating its controls with scipy.

    Parameters
    ----------
    horizon, intervals
        The time that a transition may take, in the equations' unit, and its steps of control.
    time_unit
        What that unit is on the clock.
    tolerance
        The share within which targets and power count as settled.
    target_weight, move_weight
        β on each step's squared distance from the targets, and γ on its squared change of control.

    Returns
    -------
    xarray.Dataset
        `steady_power`, `production_rate` and `steady` by `mode`. By `from_mode` and `to_mode`:
        `feasible`, `settling_hours`, `duration_hours`, and `power` and `path` over `time`.
    """
    names = list(dynamics.modes)
    variables = [*dynamics.states, *dynamics.controls]
    states = len(dynamics.states)
    steady = np.array([steady_state(dynamics, name) for name in names])
    given = pd.DataFrame([dynamics.targets | values for values in dynamics.modes.values()])
    parameters = {
        key: column.to_numpy() for key, column in given.items() if key not in dynamics.targets
    }
    solver = Collocation(
        dynamics, list(parameters), horizon / intervals, intervals, target_weight, move_weight
    )
    path = np.tile(steady[None, :, :, None], (len(names), 1, 1, intervals + 1))
    with progress_bar("Transitions", len(names) * (len(names) - 1), show=progress) as advance:
        for a, b in permutations(range(len(names)), 2):
            path[a, b] = solver.path(
                steady[a], steady[b], [values[b] for values in parameters.values()]
            )
            advance(1)
    solved = np.isfinite(path).all(axis=(2, 3))
    agrees = solved.copy()
    of_pairs = {k: np.broadcast_to(v, solved.shape)[solved] for k, v in parameters.items()}
    agrees[solved] = _confirmed(dynamics, path[solved], of_pairs, horizon / intervals)

    middles = path[..., :-1].copy()
    middles[:, :, :states] = (path[:, :, :states, :-1] + path[:, :, :states, 1:]) / 2
    during = dict(zip(variables, np.moveaxis(middles, 2, 0), strict=True))
    during |= {key: values[:, None] for key, values in parameters.items()}
    at_rest = dict(zip(variables, steady.T, strict=True)) | parameters
    power = dynamics.power(during) + np.zeros(middles[:, :, 0].shape)
    steady_power, rate = (
        f(at_rest) + np.zeros(len(names)) for f in (dynamics.power, dynamics.production)
    )
    watched = [variables.index(name) for name in dynamics.targets]
    aims = steady[None, :, watched, None]
    off_target = abs(path[:, :, watched] - aims) > tolerance * np.where(aims, abs(aims), 1)
    settling = _settled_after(off_target.any(axis=2))
    calm = _settled_after(abs(power - steady_power[:, None]) > tolerance * abs(steady_power).max())
    duration = np.maximum(settling, calm)
    hours = horizon / intervals * pd.Timedelta(time_unit) / HOUR
    differs = solved & ~agrees
    faults = {
        "IPOPT finds no path within the limits": ~solved,
        "scipy does not confirm the path; raise intervals, or see if the mode is stable": differs,
        "it does not settle in time; raise horizon": agrees & (duration >= intervals),
    }
    for cause, flags in faults.items():
        if flags.any():
            pairs = listing(f"{names[a]} to {names[b]}" for a, b in np.argwhere(flags))
            warn(f"From {pairs} is not feasible: {cause}.")
    feasible = ~np.any(list(faults.values()), axis=0)
    table = xr.Dataset(
        {
            "steady": (("mode", "variable"), steady),
            "steady_power": ("mode", steady_power),
            "production_rate": ("mode", rate),
            "feasible": (PAIR, feasible.astype(np.int8)),
            "settling_hours": (PAIR, np.where(feasible, hours * settling, np.nan)),
            "duration_hours": (PAIR, np.where(feasible, hours * duration, np.nan)),
            "power": ((*PAIR, "time"), power),
            "path": ((*PAIR, "variable", "time"), path[..., :-1]),
        },
        {
            "time": hours * np.arange(intervals),
            "variable": variables,
            **dict.fromkeys(("mode", *PAIR), names),
        },
    )
    own = "those of each variable"
    descriptions = {
        **DESCRIPTIONS,
        "steady": (own, "steady state"),
        "path": (own, "states and controls"),
    }
    settings = {
        "modes": dynamics.modes,
        "targets": dynamics.targets,
        "horizon": horizon,
        "intervals": intervals,
        "time_unit": spell(time_unit),
        "tolerance": tolerance,
        "target_weight": target_weight,
        "move_weight": move_weight,
    }
    return stamp(
        table,
        "modes.transitions",
        data=table[["steady"]],
        parameters=settings,
        descriptions=descriptions,
    )
