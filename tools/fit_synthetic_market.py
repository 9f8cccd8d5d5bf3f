"""Fit the synthetic markets to real data: `python tools/fit_synthetic_market.py FOLDER`."""

import json
import sys
from pathlib import Path

import flexarray as fa
from flexarray.series.synthetic import ZONE, fit_market
from flexarray.series.synthetic_signal import fit_regulation

FOLDER = Path(__file__).parents[1] / "flexarray/series/statistics"
GERMAN = "Fraunhofer ISE Energy-Charts, ENTSO-E, SMARD and Electricity Maps"


def write(name: str, publishers: str, fitted: dict[str, object]) -> None:
    """Store statistics, one line for each."""
    credit = f"Statistics of data from {publishers}. Written by tools/fit_synthetic_market.py."
    lines = [
        f'"{key}": {json.dumps(value, default=lambda array: array.round(4).tolist())}'
        for key, value in ({"credit": credit} | fitted).items()
    ]
    (FOLDER / f"{name}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


markets = Path(sys.argv[1])
for year in ("de_2019", "de_2022"):
    write(year, GERMAN, fit_market(fa.read(markets / f"{year}.csv", timezone=ZONE)))
signal = fa.read(markets / "ercot_regulation_signal_2025_07.csv", step="4s", fill="previous")
prices = fa.read(markets / "ercot_regulation_prices_2015_2016.csv")
write("ercot", "ERCOT", fit_regulation(signal["signal"].dropna("time").to_numpy(), prices))
