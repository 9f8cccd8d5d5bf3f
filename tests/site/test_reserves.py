"""Reserve and several intraday markets on one site."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import flexarray as fa
from tests.reference import RESERVES, reference_site

BATTERY = fa.Battery(capacity=2, duration_hours=2, round_trip_efficiency=1)
FCR = fa.Reserve()


def hourly(hours=4, start="2024-01-01", **series):
    time = pd.date_range(start, periods=hours, freq="h", tz="Europe/Berlin")
    series = {"day_ahead": 50, "fcr": 10} | series
    return pd.DataFrame(
        {name: np.resize(v, hours).astype(float) for name, v in series.items()}, time
    )


def site_of(*parts, **more):
    assets = [part for part in parts if isinstance(part, fa.Asset)]
    markets = [part for part in parts if not isinstance(part, fa.Asset)]
    markets = [fa.DayAhead()] * (not any(isinstance(m, fa.DayAhead) for m in markets)) + markets
    return fa.Site(assets=assets, markets=markets, **more)


PROCESS = fa.Process(nominal_power=2, oversizing=0.5, min_load=0.5)


@pytest.mark.parametrize(
    ("asset", "rules", "held"),
    [
        (BATTERY, {}, 1),
        (BATTERY, {"power_margin": 1.25}, 0.8),
        (BATTERY, {"backing_hours": 2}, 0.5),  # 1 MWh each way
        (BATTERY, {"increment": 0.3}, 0.9),
        (BATTERY, {"qualified": {"battery": 0.2}}, 0.2),
        (BATTERY, {"max_offer": 0.3}, 0.3),
        (PROCESS, {"power_margin": 2}, 1),
        (PROCESS.replace(ramp_per_hour=3), {"activation_minutes": 5}, 0.5),
        (PROCESS.replace(storage_hours=0.1), {}, 0.4),  # 0.1 MWh each way, for a quarter-hour
        (fa.Generator(capacity=2, fuel_cost=50), {}, 1),
    ],
)
def test_each_limit_caps_the_offer(asset, rules, held, semantics):
    plan = fa.site.schedule(site_of(asset, fa.Reserve(**rules)), hourly())
    np.testing.assert_allclose(plan.reserve.sel(market="fcr"), held, atol=1e-6)
    assert float(plan.saving) == pytest.approx(4 * 10 * held)


def test_a_megawatt_is_not_sold_twice():
    """Up pays 30 and FCR 10. The battery could sell 1 MW of either."""
    site = site_of(BATTERY, FCR, fa.Reserve(name="up", direction="up"))
    assert float(fa.site.schedule(site, hourly(up=30)).saving) == pytest.approx(120)


def test_the_connection_carries_a_call():
    site = site_of(BATTERY, fa.Load(profile=1), FCR, tariff=fa.Tariff(connection_limit=1.25))
    assert float(fa.site.schedule(site, hourly()).reserve.max()) == pytest.approx(0.25)


def test_an_expected_call_moves_energy_at_its_own_price():
    """A tenth of 1 MW is called up at 200, and bought back at 50: 15 an hour beside the 10."""
    up = fa.Reserve(direction="up", activation=0.1, energy_price=200, max_offer=1)
    plan = fa.site.schedule(site_of(PROCESS, up), hourly())
    assert float(plan.saving) == pytest.approx(4 * 25)
    np.testing.assert_allclose(plan.called, 0.1)


def test_a_firm_offer_caps_an_asset():
    signal, prices = fa.series.synthetic_regulation(days=1)
    plant = fa.regulation.wood_berry(0.1, 0)
    firm = fa.regulation.firm_offer(plant, signal, prices, reliability=0.8, products="symmetric")
    plan = fa.site.schedule(site_of(PROCESS, fa.Reserve(qualified={"process": firm})), hourly())
    assert float(plan.reserve.max()) == pytest.approx(float(firm.up))


@pytest.mark.parametrize(("day", "hours", "first"), [("2024-03-31", 23, 3), ("2024-10-27", 25, 5)])
def test_products_follow_the_local_clock(day, hours, first):
    data = hourly(hours, day, fcr=[-1] * first + [1] * (hours - first))
    held = fa.site.schedule(site_of(BATTERY, FCR), data).reserve[0]
    np.testing.assert_allclose(held, data.fcr > 0, atol=1e-6)


def test_marginal_values_count_the_reserve():
    plan = fa.site.schedule(site_of(BATTERY, FCR), hourly())
    assert float(plan.marginal_value.sel(limit="battery.power")) == pytest.approx(40)


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: fa.Reserve(preset="de_fc"), "Did you mean de_fcr"),
        (lambda: fa.Reserve(product_hours=5), "divide a day"),
        (lambda: site_of(BATTERY, fa.Reserve(qualified={"batery": 1})), "Did you mean battery"),
        (lambda: site_of(BATTERY, FCR, FCR), "own name"),
        (lambda: site_of(BATTERY, fa.Intraday(gate_hour=9)), "out of order"),
        (lambda: fa.site.schedule(site_of(BATTERY, fa.Reserve(name="rrs")), hourly()), "'rrs'"),
        (
            lambda: fa.site.schedule(site_of(BATTERY, fa.Reserve(signal="fcr")), hourly()),
            "passes 1",
        ),
        (lambda: fa.trading.backtest(site_of(BATTERY, FCR), hourly(48)), "use flexarray.site"),
    ],
)
def test_bad_input_is_named(make, words):
    with pytest.raises(fa.InputError, match=words):
        make()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::flexarray.FlexarrayWarning")
@settings(max_examples=12)
@given(seed=st.integers(0, 10**6), study=st.sampled_from([fa.site.schedule, fa.site.backtest]))
def test_every_offer_can_be_called_in_full_at_every_step(seed, study):
    rng = np.random.default_rng(seed)
    size, rate, kept, store, ramp, grid = rng.uniform(
        [1, 0.3, 0.7, 0.5, 0.2, 4.1], [4, 2, 1, 6, 5, 6]
    )
    battery = fa.Battery(
        capacity=size,
        duration_hours=1 / rate,
        round_trip_efficiency=kept**2,
        initial_level=0.5,
        min_level=0.1,
    )
    process = PROCESS.replace(storage_hours=store, ramp_per_hour=ramp)
    markets = [
        fa.Reserve(
            name=way,
            direction=way,
            product_hours=rng.choice([1, 4]),
            backing_hours=rng.choice([0.25, 1, 2]),
            activation_minutes=rng.choice([0.5, 5, 15]),
            power_margin=rng.choice([1, 1.25]),
            increment=rng.choice([0, 0.25]),
        )
        for way in ("both", "up", "down")
    ]
    data = hourly(
        48, day_ahead=rng.normal(60, 40, 48), **{m.name: rng.uniform(0, 30, 48) for m in markets}
    )
    site = site_of(
        battery, process, fa.Load(profile=1), *markets, tariff=fa.Tariff(connection_limit=grid)
    )
    plan = study(site, data, gap=0.1)
    assert plan.reserve.max() > 0
    np.testing.assert_allclose(plan.reserve_share.sum("asset"), plan.reserve, atol=1e-6)
    limits = {  # power, stock, the first stock, and stock for a MWh up and down
        "battery": ((-size * rate, size * rate), (0.1 * size, size), size / 2, (1 / kept, kept)),
        "process": ((1, 3), (0, 2 * store), store, (1, 1)),
    }

    def within(values, least, most):
        assert least - 1e-5 <= values.min() <= values.max() <= most + 1e-5

    for sign, way in ((-1, "up"), (1, "down")):
        called = [m for m in markets if m.direction in (way, "both")]
        within(
            plan.net_import + sign * plan.reserve.sel(market=[way, "both"]).sum("market"),
            -grid,
            grid,
        )
        for name, (powers, stocks, first, factors) in limits.items():
            own = plan.sel(asset=name)
            shares = [(m, own.reserve_share.sel(market=m.name).values) for m in called]
            power = sum(s * (m.power_margin if name == "battery" else 1) for m, s in shares)
            within(own.power.values + sign * power, *powers)
            energy = sign * factors[sign > 0] * sum(s * m.backing_hours for m, s in shares)
            within(own.level.values + energy, *stocks)
            within(np.append(first, own.level[:-1]) + energy, *stocks)
            for minutes in [m.activation_minutes for m in called] * (name == "process"):
                due = sum(s for m, s in shares if m.activation_minutes <= minutes)
                within(due, 0, 2 * ramp * minutes / 60)


def test_the_reference_january(real):
    data = fa.read(real("markets/de_2024.csv"), timezone="Europe/Berlin")
    site = reference_site().replace(markets=[fa.DayAhead(), *RESERVES])
    plan = fa.site.schedule(site, data, end="2024-02-01")
    assert float(plan.cost) == pytest.approx(525_951.40, rel=1e-6)
    assert plan.peak.item() == pytest.approx(7.8085, abs=1e-4)


def test_an_offer_that_is_paid_as_bid_is_lost_if_it_asks_too_much():
    """It asks the 10 of the days before. Then the price is 9 for a day, and 12 on the next."""
    site = site_of(BATTERY, fa.Reserve(pay_as_bid=True))
    earned = {}
    for price in (9, 12):
        data = hourly(96, fcr=[10] * 72 + [price] * 24)
        walk = fa.site.backtest(site, data, start="2024-01-04")
        np.testing.assert_allclose(walk.reserve_offer, 1)
        earned[price] = float(walk.saving)
    assert earned == pytest.approx({9: 0, 12: 240})


@pytest.mark.parametrize("orders", ["indexed", "fixed", "exclusive"])
def test_offers_know_no_price_of_their_day(orders):
    rng = np.random.default_rng(0)
    data = hourly(120, day_ahead=rng.normal(60, 30, 120), fcr=rng.uniform(0, 20, 30).repeat(4))
    other = data.copy()
    other.iloc[96:] = other.iloc[96:].to_numpy()[::-1] * 2
    site = site_of(BATTERY, fa.DayAhead(orders=orders), FCR)
    one, two = (fa.site.backtest(site, own, start="2024-01-03") for own in (data, other))
    xr.testing.assert_allclose(one.reserve, two.reserve)
    assert float(one.reserve_shortfall.max()) == 0
    bid = fa.site.bid(site, data, "2024-01-04", one)
    assert bid.reserve.max() > 0
    assert "fcr: mean reserve" in bid.flex.summary().index


def test_a_signal_is_replayed_until_the_store_is_empty():
    """Half full, 2 MWh back 0.8 MW for a step and a quarter-hour. It is called for three hours."""
    signal = np.zeros(48)
    signal[30:33] = 1
    site = site_of(BATTERY, fa.Reserve(signal="call", energy_price=0))
    with pytest.warns(fa.FlexarrayWarning, match="could not have delivered"):
        walk = fa.site.backtest(site, hourly(48, fcr=100, call=signal), start="2024-01-02")
    assert float(walk.called.sum() + walk.undelivered.sum()) == pytest.approx(3 * 0.8)
    assert walk.called[0, 6] == pytest.approx(0.8)
    assert walk.power[0, 6] == pytest.approx(-0.8)
    assert walk.reserve_shortfall[0, 7] > 0
    assert not walk.reserve_shortfall[0, :7].any()


def test_a_mild_signal_is_delivered():
    site = site_of(BATTERY, fa.Reserve(signal="call", max_offer=0.8))
    walk = fa.site.backtest(site, hourly(48, call=[0.1, -0.05]), start="2024-01-02")
    np.testing.assert_allclose(walk.called[0, :-1], np.resize([0.08, -0.04], 23), atol=1e-6)
    assert not walk.undelivered.any()


def test_a_bid_keeps_to_what_was_awarded(tmp_path):
    site = site_of(BATTERY, fa.DayAhead(orders="fixed"), FCR)
    data = hourly(48, day_ahead=[0, 100])
    orders = fa.site.bid(site, data, awarded={"fcr": [1, 0, 0, 0, 0, 0]})
    assert abs(orders.volume[0, :4]).max() < 1e-6 < abs(orders.volume[0, 4:]).min()
    orders.flex.export(tmp_path / "orders.csv")
    assert pd.read_csv(tmp_path / "orders.csv").fcr_offer.sum() == 4
    with pytest.raises(fa.InputError, match="6 products"):
        fa.site.bid(site, data, awarded={"fcr": [1, 0]})


def test_each_market_is_valued_alone_and_beside_the_others():
    """Either reserve takes the whole battery, so only the better one adds anything."""
    site = site_of(BATTERY, FCR, fa.Reserve(name="better"))
    value = fa.site.assess(site, hourly(48, better=15), start="2024-01-02")
    worth = value[["saving_alone", "saving_added"]].sel(item=["fcr", "better"])
    np.testing.assert_allclose(worth.to_dataarray(), [[240, 360], [0, 120]], atol=1e-4)
    assert value.saving_by_asset.item() == pytest.approx(360)
    assert "better, beside all others" in value.flex.summary().index


IN_TURN = [fa.Intraday(name=name, prices=name) for name in ("auction", "continuous")]


def test_a_site_that_cannot_move_gains_nothing_from_a_spread():
    data = hourly(auction=[20, 90], continuous=[70, 10])
    plan = fa.site.schedule(site_of(fa.Load(profile=2), *IN_TURN), data)
    assert float(plan.saving) == pytest.approx(0, abs=1e-6)


def test_each_position_is_one_that_the_store_could_run():
    """Day-ahead is always dearer, but the battery has nothing to sell that it does not buy back."""
    plan = fa.site.schedule(site_of(BATTERY, fa.Intraday()), hourly(intraday=10))
    assert float(plan.saving) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(("cost", "saving"), [(0, 80), (5, 60), (30, 20)])
def test_a_trade_is_undone_if_that_pays_its_cost(cost, saving):
    """Buy at 40 and sell at 60 for 20. Then turn both round, 2 MW each, for 30 a MW."""
    site = site_of(BATTERY, fa.Intraday(cost=cost))
    plan = fa.site.schedule(site, hourly(2, day_ahead=[40, 60], intraday=[65, 35]))
    assert float(plan.saving) == pytest.approx(saving)


def test_the_flexpower_day(real):
    prices = pd.read_csv(real("peers/flexpower_example_day.csv")).iloc[:, 1:].astype(float)
    prices.columns = ["day_ahead", "auction", "continuous"]
    prices.index = pd.date_range("2024-01-01", periods=96, freq="15min", tz="UTC")
    battery = BATTERY.replace(initial_level=0, max_cycles_per_day=1.5)
    savings = [
        float(fa.site.backtest(site_of(battery, *IN_TURN[:n]), prices, forecast=prices).saving)
        for n in range(3)
    ]
    assert savings[:2] == pytest.approx([53, 53 + 34.75])
    assert 124.50 - 1e-6 <= savings[2] <= 130.25 + 1e-6
    assert fa.site.schedule(site_of(battery, *IN_TURN), prices).saving >= 130.25
    alone = [
        fa.site.schedule(fa.Site(assets=[battery], markets=[m]), prices).saving for m in IN_TURN
    ]
    assert alone == pytest.approx([85.50, 83.25])


@pytest.mark.parametrize("first", [[fa.DayAhead()], [fa.DayAhead(orders="fixed")], []])
@pytest.mark.parametrize("later", [IN_TURN, [IN_TURN[0].replace(gate_hour=15, cost=1)]])
def test_an_auction_knows_no_price_that_comes_after_its_gate(first, later):
    rng = np.random.default_rng(1)
    data = hourly(96, **{n: rng.normal(60, 30, 96) for n in ("day_ahead", "auction", "continuous")})
    other = data.copy()
    other.iloc[72:, -2] = other.iloc[72:, -2].to_numpy()[::-1]
    other.iloc[63:, -1] *= -1
    site = fa.Site(assets=[BATTERY, fa.Load(profile=1)], markets=[*first, *later])
    one, two = (fa.site.backtest(site, own, start="2024-01-03") for own in (data, other))
    name = "auction_trade" if len(later) > 1 else "intraday_trade"
    assert abs(one[name]).max() > 0
    xr.testing.assert_allclose(one[name], two[name])
    traded = one.day_ahead_purchase + one[name] + one.get("continuous_trade", 0)
    np.testing.assert_allclose(traded + one.get("imbalance", 0), one.net_import, atol=1e-6)


def test_a_bid_for_an_auction_trades_from_the_position():
    site, data = (
        site_of(BATTERY, *IN_TURN),
        hourly(72, day_ahead=[40, 60], auction=[70, 30], continuous=50),
    )
    ahead = fa.site.bid(site, data)
    orders = fa.site.bid(site, data, market="auction", position=ahead)
    np.testing.assert_allclose(orders.volume[0, 2:4], [-2, 2], atol=1e-6)
    assert "auction" in orders.flex.summary().attrs["headline"]


def test_reserves_come_from_a_study_file(flexarray, tmp_path):
    hourly(48).to_csv("prices.csv")
    (tmp_path / "study.toml").write_text(
        """study = "site.schedule"
        markets = ["day_ahead", { kind = "Reserve", preset = "de_fcr" }]
        assets = [{ kind = "Battery", capacity = 2.6, duration_hours = 2 }]
        data = { source = "prices.csv", timezone = "Europe/Berlin" }"""
    )
    assert flexarray("run", "study.toml")[0] == 0
    assert float(fa.load("study.nc").saving) == pytest.approx(480)
    assert flexarray("report", "study.nc")[0] == 0
