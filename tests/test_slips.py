"""The slips of a first day get a message that says what to write."""

import pytest

import flexarray as fa
from tests.reference import PLANT, STORED


def test_parameters_are_named_and_do_not_change():
    with pytest.raises(TypeError, match=r"Process\(nominal_power="):
        fa.Process(1, 0.2)
    with pytest.raises(AttributeError, match=r"replace\(oversizing="):
        PLANT.oversizing = 0.3
    with pytest.raises(fa.InputError, match=r"0\.2 is 20 %"):
        PLANT.replace(min_load=1370)


def test_arguments_out_of_order(days):
    with pytest.raises(fa.InputError, match=r"process: must be made with Process.*order"):
        fa.trading.schedule(days, PLANT)
    with pytest.raises(TypeError, match="process, scenarios by position"):
        fa.trading.schedule(PLANT, days, 0.5)


def test_a_plan_for_another_plant(days):
    plan = fa.trading.schedule(PLANT, days)
    with pytest.warns(fa.FlexarrayWarning, match="made for 1 MW"):
        fa.trading.evaluate(PLANT.replace(nominal_power=5), days, plan, replications=0)


def test_one_asset_with_default_costs_in_another_currency(market):
    tree = fa.scenarios.clustered(market.isel(time=slice(192)).assign_attrs(currency="PLN"), 1)
    with pytest.warns(fa.FlexarrayWarning, match="in EUR and the prices in PLN"):
        fa.supply.build(PLANT, tree, assets=fa.PV(capacity=1))
    fa.supply.build(PLANT, tree, assets=fa.PV(capacity=1, investment=4e6, maintenance=7e4))


@pytest.mark.parametrize(
    ("arguments", "remedy"),
    [
        (["synergy", "--set", "oversizing=0.3"], "is swept"),
        (["supply", "--set", "investment=5"], "assets.pv.investment"),
        (["reference", "--set", "data.file=x.csv"], "Did you mean source"),
        (["reference", "--out", "result.xlsx"], "should end in .nc"),
        (["reference", "--out", "grid.nc"], "holds a sweep"),
    ],
)
def test_the_command(flexarray, arguments, remedy):
    fa.save(fa.load(next(path for path in STORED if path.stem == "sweep")), "grid.nc")
    code, text = flexarray("run", *arguments)
    assert (code, remedy in text) == (2, True)


def test_the_version(flexarray):
    assert flexarray("--version") == (0, f"flexarray {fa.__version__}\n")


def test_a_study_file_takes_flat_prices(flexarray):
    settings = ["flat_prices.up=12", "flat_prices.down=7", "synthetic.days=1", "control=false"]
    assert flexarray("run", "regulation", *(f"--set={s}" for s in settings))[0] == 0
    assert set(fa.load("regulation.nc").up_price.values) == {12}
