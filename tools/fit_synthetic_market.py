"""Fit the synthetic market to real years: python tools/fit_synthetic_market.py de_2019.csv ..."""

import json
import sys
from pathlib import Path

import flexarray as fa
from flexarray.series.synthetic import ZONE, fit_market

FOLDER = Path(__file__).parents[1] / "flexarray/series/statistics"
CREDIT = (
    "Statistics of data from Fraunhofer ISE Energy-Charts, ENTSO-E, SMARD and Electricity Maps. "
    "Written by tools/fit_synthetic_market.py."
)

for path in map(Path, sys.argv[1:]):
    fitted = {"credit": CREDIT} | fit_market(fa.read(path, timezone=ZONE))
    lines = [
        f'"{key}": {json.dumps(value, default=lambda array: array.round(4).tolist())}'
        for key, value in fitted.items()
    ]
    (FOLDER / f"{path.stem}.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
