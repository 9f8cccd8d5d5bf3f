"""Trading day by day through real prices, knowing only what was known then."""

import datetime
import time
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd
import xarray as xr

from flexarray.assets.markets import BOTH_MARKETS
from flexarray.assets.process import Process
from flexarray.assets.process_equations import horizon_problems, steady_power
from flexarray.assets.tariff import NO_TARIFF, Tariff
from flexarray.engine.options import Options, Solving
from flexarray.engine.problem import Solution, verdict_on
from flexarray.engine.program import COST, Floats
from flexarray.engine.reporting import noted
from flexarray.engine.risk import CVAR, cvar
from flexarray.errors import FlexarrayError, InputError, collected_warnings, refuse, warn
from flexarray.parameters import Confidence, Count, NonNegative, Share, checked
from flexarray.progress import progress_bar
from flexarray.provenance import Descriptions, stamp
from flexarray.scenarios.days import horizon_of, whole_days
from flexarray.series.durations import HOUR, Duration
from flexarray.series.sampling import as_series, instant, on_steps
from flexarray.trading.daily import Day, Desk, State
from flexarray.trading.model import DESCRIPTIONS, Trading

_DAY = 24 * HOUR
_COSTS = {
    "cost": "realised cost",
    "inflexible_cost": "cost of steady operation",
    "day_ahead_only_cost": "cost on the day-ahead market alone",
    "promised_cost": "expected cost that the plan promised",
}
_DESCRIPTIONS: Descriptions = {
    **{name: DESCRIPTIONS[name] for name in ("power", "storage_level", "day_ahead_purchase")},
    **{name: ("{money}", text) for name, text in _COSTS.items()},
    **{f"monthly_{name}": ("{money}", f"{text} in the month") for name, text in _COSTS.items()},
    "daily_cvar": ("{money}", "CVaR that the day's plan promised"),
    "promised_saving": ("{money}", "promised saving against steady operation"),
    "realised_saving": ("{money}", "realised saving against steady operation"),
    "day_ahead_only_saving": ("{money}", "saving on the day-ahead market alone"),
    "realised_share": ("1", "share of the promised saving that was realised"),
    "promised_cvar": ("{money}", "promised CVaR of a day's cost"),
    "realised_cvar": ("{money}", "realised CVaR of a day's cost"),
}


def days_of(
    data: xr.Dataset, tariff: Tariff, count: int, start: Any, end: Any, period: Any
) -> tuple[int, int, Iterator[Day]]:
    """Give the number of days, the steps of a usual one, and the days themselves."""
    with collected_warnings():  # incomplete days are only skipped as scenarios
        whole = whole_days(data, ["day_ahead", "intraday"])
    dates, zone = whole.get_index("scenario"), whole.attrs["timezone"]
    deviations = (whole["intraday"] - whole["day_ahead"]).to_numpy()
    step = _DAY / whole.sizes["time"]
    # A purchase is made at noon the day before, so that day is not yet history.
    earliest = dates[min(count, len(dates)) - 1] + 2 * _DAY
    first = earliest if start is None else pd.Timestamp(start)
    last = dates[-1] + _DAY if end is None else pd.Timestamp(end)
    if not earliest <= first < last:
        raise InputError(
            f"start: with history_days={count}, the first day to trade is {earliest:%Y-%m-%d}, "
            f"and the backtest ends before {last:%Y-%m-%d}. "
            "Give earlier data, or fewer history_days."
        )
    midnights = pd.date_range(first, last).tz_localize(
        zone, ambiguous=True, nonexistent="shift_forward"
    )
    steps = pd.date_range(midnights[0], midnights[-1], freq=step, inclusive="left")
    prices = [
        on_steps(as_series(data[[name]]), steps, step, name) for name in ("day_ahead", "intraday")
    ]

    def each() -> Iterator[Day]:
        edges = steps.searchsorted(midnights)
        for date, own in zip(
            pd.date_range(first, last), map(slice, edges[:-1], edges[1:]), strict=False
        ):
            local = steps[own].tz_localize(None)
            known = dates.searchsorted(date - _DAY)
            at = ((local - date) // step).to_numpy()
            horizon = horizon_of(
                xr.Dataset({"day_ahead": ("time", prices[0][own])}, attrs=whole.attrs), period
            )
            yield Day(
                local,
                horizon,
                at,
                prices[0][own],
                prices[1][own],
                tariff.fees(local),
                deviations[known - count : known, at],
            )

    return len(midnights) - 1, whole.sizes["time"], each()


@dataclass
class _Account:
    """One way of running the plant: its state, and what each day has cost."""

    trading: Trading
    state: State
    period: str | None = None
    costs: list[float] = field(default_factory=list)

    def enter(self, day: Day) -> State:
        """Give the state at the day's start. A new billing period has no peak yet."""
        period = self.trading.tariff.periods(day.local[:1])[0]
        if self.period not in (None, period):
            self.state = self.state._replace(peak=0.0)
        self.period = period
        return self.state

    def settle(
        self,
        day: Day,
        power: Floats,
        purchase: Floats,
        stock: float = 0.0,
        running: Floats | None = None,
    ) -> None:
        """Pay for the day at its real prices, and carry the plant's state over."""
        hours, peak = day.horizon.step_hours, max(self.state.peak, power.max())
        traded = power - purchase.repeat(day.horizon.steps_per_period)
        energy = (power - traded) @ day.day_ahead + traded @ day.intraday + power @ day.fees
        self.costs.append(
            hours * (energy + self.trading.intraday_cost * abs(traded).sum())
            + self.trading.tariff.peak_charge * (peak - self.state.peak)
        )
        down = 0.0
        if running is not None and running[-1] < 0.5 and self.trading.process.min_load:
            down = day.horizon.period_hours * np.append(running[::-1] > 0.5, True).argmax()
            down += self.state.downtime_hours * (running < 0.5).all()
        self.state = State(0.0 if down else float(power[-1]), stock, down, peak)


def _result(
    days: list[Day],
    accounts: dict[str, _Account],
    plans: list[Solution],
    ran: list[dict[str, Floats]],
    alpha: float,
) -> xr.Dataset:
    costs = {name: account.costs[: len(days)] for name, account in accounts.items()}
    costs["promised_cost"] = [plan.criteria[COST] for plan in plans]
    daily = pd.DataFrame(
        costs, pd.DatetimeIndex([day.local[0].normalize() for day in days], name="day")
    )
    monthly = daily.resample("MS").sum(min_count=1).add_prefix("monthly_").rename_axis("month")
    saved = (-daily.sub(daily["inflexible_cost"], axis=0)).sum(skipna=False)
    # Prices drift over a year, so the tails are those of each day's departure from its promise.
    surprises = {
        "promised_cvar": np.concatenate(
            [plan.measures[COST] - plan.criteria[COST] for plan in plans]
        ),
        "realised_cvar": (daily["cost"] - daily["promised_cost"]).to_numpy(),
    }
    promised, reason = saved["promised_cost"] > 1e-9, "no saving was promised"
    if daily["inflexible_cost"].isna().any():
        reason = "the plant cannot follow its demand without its store, so there is no steady cost"
        warn(f"The savings are NaN, as {reason}. Compare cost with day_ahead_only_cost.")
    return xr.merge([daily.to_xarray(), monthly.to_xarray()]).assign(
        {
            name: daily["promised_cost"].mean() + cvar(own, np.full(len(own), 1 / len(own)), alpha)
            for name, own in surprises.items()
        }
        | {
            "daily_cvar": ("day", [plan.criteria[CVAR] for plan in plans]),
            "promised_saving": saved["promised_cost"],
            "realised_saving": saved["cost"],
            "day_ahead_only_saving": saved["day_ahead_only_cost"],
            "realised_share": noted(saved["cost"] / saved["promised_cost"], "")
            if promised
            else noted(np.nan, reason),
            **{
                name: (
                    "time",
                    np.concatenate(
                        [own[name].repeat(len(own["power"]) // len(own[name])) for own in ran]
                    ),
                )
                for name in ("power", "storage_level", "day_ahead_purchase")
            },
        }
    )


@checked
def backtest(
    process: Process,
    data: xr.Dataset,
    *,
    policy: Literal["causal", "foresight"] = "causal",
    history_days: Count = 60,
    start: datetime.date | None = None,
    end: datetime.date | None = None,
    risk_weight: Share = 0.0,
    alpha: Confidence = 0.9,
    intraday_cost: NonNegative = 0.0,
    tariff: Tariff = NO_TARIFF,
    period: Duration | None = None,
    **options: Solving,
) -> xr.Dataset:
    """Plan each day on earlier days' scenarios, commit the purchase, and settle at real prices.

    Power, stock, down-time and the tariff's peak carry over midnight. Each day ends at the final
    stock of `process`. If a day fails, the error holds the days before it as `error.partial`.

    Parameters
    ----------
    data
        `day_ahead` and `intraday` over time, as `flexarray.read` gives them.
    policy
        "causal" plans the rest of the day each hour, on a forecast from the hours before.
        "foresight" knows the day's intraday prices at midnight, as the paper does.
    history_days
        The scenarios: so many days, up to the day before yesterday.
    start, end
        The first local date, and the one after the last. By default all that the data allows.
    period
        As in `flexarray.scenarios.historical`. The others are as in `schedule`.

    Returns
    -------
    xarray.Dataset
        `promised_saving`, `realised_saving` and `realised_share`; `promised_cvar` and
        `realised_cvar`; `cost`, `promised_cost`, `inflexible_cost` and `day_ahead_only_cost` by
        `day`, and as `monthly_` by `month`; `power`, `storage_level` and the purchase over `time`.
    """
    trading = Trading(process, BOTH_MARKETS, "day_ahead", alpha, None, intraday_cost, tariff)
    started = time.perf_counter()
    count, steps_a_day, each = days_of(data, tariff, history_days, start, end, period)
    if steps_a_day % len(process.demand):
        raise InputError(
            f"process.demand: its values do not divide a day's {steps_a_day} steps. Give one day's."
        )
    settings = Options(**options)
    desk = Desk(
        trading,
        risk_weight,
        settings.replace(workers=settings.workers or 1, progress=False),
        steps_a_day,
    )
    begins = State(
        process.initial_power, process.stocks[0], process.initial_downtime_hours, tariff.peak_so_far
    )
    accounts = {
        name: _Account(trading, begins)
        for name in ("cost", "day_ahead_only_cost", "inflexible_cost")
    }
    days, plans, ran = list[Day](), list[Solution](), list[dict[str, Floats]]()

    def trade(day: Day) -> None:
        refuse("The backtest", horizon_problems(desk.process_on(day, begins), day.horizon))
        own, ahead, steady = accounts.values()
        plan = desk.plan(day, own.enter(day))
        found = desk.operate(day, own.state, plan, causal=policy == "causal")
        for account, values in ((own, found), (ahead, desk.operate(day, ahead.enter(day), None))):
            account.settle(
                day,
                values["power"],
                values["day_ahead_purchase"],
                values["storage_level"][-1],
                values.get("running"),
            )
        flat = steady_power(desk.process_on(day, steady.enter(day)), day.horizon).to_numpy()
        flat = np.where(flat <= tariff.connection_limit + 1e-9, flat, np.nan)
        steady.settle(day, flat.repeat(day.horizon.steps_per_period), flat, process.stocks[1])
        days.append(day)
        plans.append(plan)
        ran.append(found)

    def result() -> xr.Dataset:
        zone = data.attrs.get("timezone") or str(data.get_index("time").tz)
        first = instant(days[0].local[0], days[0].local[0], zone)
        found = _result(days, accounts, plans, ran, alpha)
        found = found.assign_coords(
            time=pd.date_range(first, periods=found.sizes["time"], freq=_DAY / steps_a_day)
        )
        found = found.assign_attrs(
            method="backtest",
            method_reason=f"{len(days):,} days, {policy} policy",
            solve_seconds=time.perf_counter() - started,
            **verdict_on((plan.status for plan in plans), max(plan.gap for plan in plans)),
        )
        given = {"policy": policy, "history_days": history_days, "risk_weight": risk_weight}
        source = data[["day_ahead", "intraday"]].assign_attrs(timezone=zone)
        return stamp(
            found,
            "trading.backtest",
            data=source,
            parameters=vars(trading) | given,
            descriptions=_DESCRIPTIONS,
        )

    with progress_bar("Days", count, show=settings.progress) as advance:
        for day in each:
            try:
                trade(day)
            except InputError:
                raise
            except FlexarrayError as error:
                failure = type(error)(f"On {day.local[0]:%Y-%m-%d}: {error}")
                failure.partial = result().assign_attrs(status="failed") if days else None
                raise failure from error
            advance(1)
    return result()
