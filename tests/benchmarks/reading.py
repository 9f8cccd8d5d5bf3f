"""The speed goals of reading: python -m tests.benchmarks.reading"""

import tempfile
from functools import partial
from pathlib import Path

import pandas as pd

import flexarray as fa
from tests.benchmarks.measure import in_turn, report, run, same


def with_pandas(path, offsets):
    if not offsets:
        return pd.read_csv(path, parse_dates=["time"])
    table = pd.read_csv(path)  # parse_dates leaves mixed offsets as text
    return table.assign(time=pd.to_datetime(table["time"], utc=True))


def speed():
    years = fa.series.synthetic_market(years=10).to_dataframe()
    for offsets in (True, False):
        table = years.tz_localize("UTC").tz_convert("Europe/Berlin") if offsets else years
        kind, zone = ("offsets", "Europe/Berlin") if offsets else ("plain stamps", "UTC")
        with tempfile.TemporaryDirectory() as folder:
            small, large = Path(folder, "small.csv"), Path(folder, "large.csv")
            table[: len(table) // 10].to_csv(small)
            table.to_csv(large)
            (ours, theirs, tenfold), (data, frame, _) = in_turn(
                partial(fa.read, small, zone),
                partial(with_pandas, small, offsets),
                partial(fa.read, large, zone),
                rounds=15,
            )
        same(data.intraday, frame.intraday)
        report(f"a year, {kind}: read / pandas", ours, theirs, at_most=3)
        report(f"{kind}: ten years / one", tenfold, ours, at_most=12)


if __name__ == "__main__":
    run(speed)
