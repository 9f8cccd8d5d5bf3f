"""The price of curtailment: of one restriction, and as a line through many random ones."""

import json
import time
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import numpy as np
import pandas as pd
import xarray as xr
from pydantic import Field
from scipy.special import stdtrit

from flexarray.batch import accounts, restrictions
from flexarray.batch.ledger import Run
from flexarray.batch.planning import rolled
from flexarray.batch.plants import Plant
from flexarray.batch.restrictions import Baseline, restricted
from flexarray.batch.rolling import Roller, Rolling
from flexarray.engine.reporting import noted
from flexarray.errors import FlexarrayError, InfeasibleError, InputError, collected_warnings, warn
from flexarray.parameters import Confidence, Count, Listed, NonNegative, Seed, checked
from flexarray.provenance import Descriptions, as_json
from flexarray.series.durations import HOUR, Duration, Moment
from flexarray.series.sampling import TimeSeries, as_series, instant
from flexarray.sweeps import sobol, sweep
from flexarray.sweeps.fingerprints import fingerprint

_DAY = 24 * HOUR
_DESCRIPTIONS: Descriptions = {
    **accounts.DESCRIPTIONS,
    **restrictions.DESCRIPTIONS,
    "baseline_power": ("MW", "power without the restriction"),
    "limit": ("MW", "limit on power"),
    "frequency": ("1/d", "restrictions a day"),
    "intensity": ("1", "share of the baseline's power that is cut"),
    "notice_hours": ("h", "notice before the first restriction"),
    "start_hours": ("h", "start of the day with the restrictions, from the start of the run"),
    "curtailment_price": ("{money}/MWh", "cost of each MWh curtailed"),
    "curtailment_price_low": ("{money}/MWh", "lower end of its confidence interval"),
    "curtailment_price_high": ("{money}/MWh", "upper end of its confidence interval"),
    "gap_price": ("{money}/MWh", "part of it that the solver's gaps could explain"),
    "spread": ("{money}", "standard deviation of the draws around the line"),
    "infeasible_draws": ("1", "draws that the plant cannot follow"),
    "largest_admissible": ("MWh", "most energy curtailed in a feasible draw, for each restriction"),
}


@checked
def price_restriction(
    plant: Plant,
    prices: TimeSeries,
    *,
    limit: NonNegative,
    during: tuple[Moment, Moment],
    notice: Duration = "24h",
    longest: Duration = "80h",
    baseline: xr.Dataset | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    **rolling: Annotated[Any, Rolling],
) -> xr.Dataset:
    """Find what the plant must be paid to stay under `limit` MW `during` a span (from, until).

    Parameters
    ----------
    notice
        How long before the span the plant learns of it. Jobs that run by then cannot be stopped.
    longest
        Rescheduling ends when the plant is back on the baseline, or this long after the notice.
    baseline
        The result of `roll` with the same arguments, to save computing it again.
    start, end, **rolling
        As in `roll`.

    Returns
    -------
    xarray.Dataset
        `compensation`, `curtailed_energy`, their ratio `curtailment_price`, and `gap_cost`; and
        `power` beside `baseline_power`.
    """
    run, started = Run.of(plant, prices, start, end), time.perf_counter()
    slots, zone = run.prices.get_index("time"), run.prices.attrs.get("timezone")
    begins, ends = (instant(moment, slots[0], zone) for moment in during)
    if not slots[0] <= begins < ends <= slots[-1] + plant.step:
        raise InputError(
            f"during: must be (from, until) between {run.when(0)} and {run.when(run.slots)}."
        )
    limits = np.where((slots + plant.step > begins) & (slots < ends), limit, np.inf)
    roller = Roller(run, Rolling(**rolling))
    stated = {} if baseline is None else json.loads(baseline.attrs.get("parameters", "{}"))
    ours = json.loads(as_json({"plant": plant, **dict(roller.settings)}))
    if stated and any(
        stated.get(key) != ours[key] for key in ("plant", "window", "shift", "known_prices")
    ):
        raise InputError("baseline: was rolled for another plant or window. Leave it out.")
    usual = Baseline.of(roller, rolled(roller) if baseline is None else baseline)
    told = max(0, -((slots[0] - begins + pd.Timedelta(notice)) // plant.step))
    told = min(told, (begins - slots[0]) // plant.step)
    result, ledger = restricted(usual, limits, told, pd.Timedelta(longest) // plant.step)
    energy, first = float(result["curtailed_energy"]), told
    result["curtailment_price"] = (
        noted(float(result["compensation"]) / energy, "")
        if energy > 1e-9
        else noted(np.nan, "the baseline is under the limit already")
    )
    shown = slice(
        first,
        max(
            first + round(float(result["recovery_hours"]) / run.step_hours),
            np.flatnonzero(np.isfinite(limits))[-1] + 1,
        ),
    )
    planned = usual.ledger().power[shown]
    over_time = {
        "power": ledger.power[shown] if energy > 1e-9 else planned,
        "baseline_power": planned,
        "limit": np.where(np.isfinite(limits), limits, np.nan)[shown],
        "price": run.prices.to_numpy()[shown],
    }
    result = result.assign(
        {name: xr.DataArray(values, [slots[shown]]) for name, values in over_time.items()}
    )
    result = result.assign_attrs(solve_seconds=time.perf_counter() - started)
    given = {
        "limit": limit,
        "during": list(map(str, during)),
        "notice": str(notice),
        "longest": str(longest),
    }
    return accounts.finish(
        result, "price_restriction", run, _DESCRIPTIONS, **given, **dict(roller.settings)
    )


@dataclass(frozen=True)
class _Draws:
    """One draw as a sweep's study. Its number picks a point of the Sobol sequence."""

    baselines: Mapping[str, Baseline]
    duration: int
    longest: int
    seed: int

    def restriction(
        self, country: str, frequency: int, draw: int
    ) -> tuple[np.ndarray, int, dict[str, float]]:
        """Give the limit by slot, the slot of the notice, and the draw's figures."""
        baseline = self.baselines[country]
        run, shift = baseline.roller.run, baseline.roller.shift
        ranges = dict.fromkeys(map(str, range(3 + frequency)), (0.0, 1.0))
        intensity, when, notice, *places = sobol(ranges, draw + 1, seed=self.seed)[-1].values()
        day = _DAY // run.plant.step
        begins = day + int(when * (run.slots - 3 * day + 1)) // shift * shift
        spots = day // self.duration  # one restriction falls in each equal part of the day
        edges = np.arange(frequency + 1) * spots // frequency
        firsts = begins + self.duration * (edges[:-1] + (np.diff(edges) * places).astype(int))
        chosen = (firsts[:, None] + np.arange(self.duration)).ravel()
        limit, power = np.full(run.slots, np.inf), baseline.ledger().power
        limit[chosen] = (1 - intensity) * power[chosen]  # Eq. 19
        hours = 1 + int(24 * notice)
        figures = {
            "intensity": intensity,
            "notice_hours": hours,
            "start_hours": begins * run.step_hours,
            "curtailed_energy": intensity * power[chosen].sum() * run.step_hours,
        }
        return limit, firsts[0] - round(hours / run.step_hours), figures

    def __call__(self, country: str, frequency: int, draw: int) -> xr.Dataset:
        limit, notice, figures = self.restriction(country, frequency, draw)
        try:
            result = restricted(self.baselines[country], limit, notice, self.longest)[0]
        except InfeasibleError:
            result = xr.Dataset(
                dict.fromkeys(restrictions.DESCRIPTIONS, np.nan), attrs={"status": "infeasible"}
            )
        return result.assign(figures)


def _fits(draws: xr.Dataset, confidence: float) -> xr.Dataset:
    """Fit cost = price * energy by least squares, with errors robust to a spread that grows."""
    cost = draws["compensation"]
    energy = draws["curtailed_energy"].where(draws["compensation"].notnull())
    squares, count = (energy**2).sum("draw"), (energy > 0).sum("draw")
    squares, freedom = squares.where(squares > 0), (count - 1).where(count > 1)
    price = (energy * cost).sum("draw") / squares
    rest = cost - price * energy
    leverage = (energy**2 / squares).clip(max=0.999)
    error = ((energy * rest / (1 - leverage)) ** 2).sum("draw") ** 0.5 / squares
    half = error * stdtrit(freedom, (1 + confidence) / 2)
    return xr.Dataset(
        {
            "curtailment_price": price,
            "curtailment_price_low": price - half,
            "curtailment_price_high": price + half,
            "gap_price": (energy * draws["gap_cost"]).sum("draw") / squares,
            "spread": ((rest**2).sum("draw") / freedom) ** 0.5,
            "infeasible_draws": (draws["status"] == "infeasible").sum("draw"),
            "largest_admissible": energy.max("draw") / draws["frequency"],
        }
    )


def _baseline(rollers: Mapping[str, Roller], country: str) -> xr.Dataset:
    return rolled(rollers[country])[["started", "price", "gap_cost"]]


@checked
def price_curtailment(
    plant: Plant,
    prices: Any,
    *,
    frequencies: Annotated[list[Count], Listed, Field(min_length=1)] = (1, 3, 5, 7),  # type: ignore[assignment]
    draws: Annotated[Count, Field(le=10_000)] = 50,
    duration: Duration = "1h",
    longest: Duration = "80h",
    confidence: Confidence = 0.95,
    seed: Seed = 0,
    store: Path | None = None,
    workers: Count | None = None,
    start: Moment | None = None,
    end: Moment | None = None,
    **rolling: Annotated[Any, Rolling],
) -> xr.Dataset:
    """Price curtailment from random restrictions, each a day's cuts of the baseline's power.

    A seeded Sobol sequence draws the day, the notice of 1 to 24 hours, the times and the intensity.

    Parameters
    ----------
    prices
        One series, or a Dataset with one for each country.
    frequencies, draws, duration
        The numbers of restrictions a day, the draws for each, and how long one lasts.
    store, workers
        As in `flexarray.sweep`: a second call computes only what is missing.
    longest, start, end, **rolling
        As in `price_restriction`.

    Returns
    -------
    xarray.Dataset
        By `country` and `frequency`: `curtailment_price` with `_low` and `_high`, `gap_price`,
        `spread`, `infeasible_draws`, `largest_admissible`; and each `draw`'s figures.
    """
    started, settings = time.perf_counter(), Rolling(**{"prove": False, **rolling})
    prices = xr.Dataset(prices.rename_axis("time")) if isinstance(prices, pd.DataFrame) else prices
    try:
        series = (
            [as_series(prices[[n]]) for n in prices]
            if isinstance(prices, xr.Dataset)
            else [as_series(prices)]
        )
    except ValueError as error:
        raise InputError(f"prices: each {error}") from None
    runs = {str(one.name or "prices"): Run.of(plant, one, start, end) for one in series}
    run = next(iter(runs.values()))
    day, length = run.slots_in(_DAY, "A day"), run.slots_in(duration, "duration")
    if run.slots < 3 * day or max(frequencies) * length > day:
        raise InputError(
            "The draws need three days or more, and a day that holds all its restrictions. "
            "Lengthen the run, or lower frequencies."
        )
    rollers = {name: Roller(one, settings) for name, one in runs.items()}
    terms = settings.model_dump_json(exclude={"progress"})
    tag = fingerprint([plant.model_dump_json(), terms, {n: r.prices for n, r in runs.items()}])
    on_dask = partial(sweep, workers=workers, progress=settings.progress)
    with collected_warnings() as said:
        beside = store and store.with_name(f"{store.stem}.baselines.nc")
        usual = on_dask(partial(_baseline, rollers), {"country": list(runs)}, store=beside, tag=tag)
        for name in usual["country"].to_numpy()[usual["status"].isin(["failed", "infeasible"])]:
            kind = (
                InfeasibleError
                if usual["status"].sel(country=name) == "infeasible"
                else FlexarrayError
            )
            raise kind(f"The baseline of {name}: {usual['message'].sel(country=name).item()}")
        baselines = {n: Baseline.of(roller, usual.sel(country=n)) for n, roller in rollers.items()}
        study = _Draws(baselines, length, pd.Timedelta(longest) // plant.step, seed)
        grid = {"country": list(runs), "frequency": frequencies, "draw": range(draws)}
        found = on_dask(study, grid, store=store, tag=f"{tag} {length} {study.longest} {seed}")
    if (found["status"] == "failed").any() or (settings.prove and said):
        warn(" ".join(said))
    result = (
        found.drop_vars(["point_hash", "gap"], errors="ignore")
        .drop_attrs()
        .assign(_fits(found, confidence))
    )
    gaps = [float(part["gap"].fillna(0).max()) for part in (usual, found) if "gap" in part]
    stopped = {*found["status"].values.flat, *usual["status"].values} & {
        "time_limit",
        "solver_limit",
    }
    result = result.assign_attrs(
        method="rolling",
        method_reason=f"{found['status'].size:,} draws",
        status=str(max(stopped, default="optimal")),
        gap=max(gaps),
        solve_seconds=time.perf_counter() - started,
    )
    given = {
        "duration": str(duration),
        "longest": str(longest),
        "confidence": confidence,
        "seed": seed,
    }
    return accounts.finish(
        result, "price_curtailment", run, _DESCRIPTIONS, **given, **dict(settings)
    )
