"""Lengths of time, as users write them."""

import datetime
from typing import Annotated, Any

import numpy as np
import pandas as pd
from pydantic import PlainValidator

HOUR = pd.Timedelta(hours=1)


def _duration(value: Any) -> pd.Timedelta:
    remedy = "Write it with its unit, like '15min' or '1h'."
    if not isinstance(value, str | datetime.timedelta | np.timedelta64) or (
        isinstance(value, str) and not any(letter.isalpha() or letter == ":" for letter in value)
    ):
        raise ValueError(f"{value!r} is not a length of time. {remedy}")
    try:
        length = pd.Timedelta(f"1{value}" if isinstance(value, str) and value.isalpha() else value)
    except ValueError:
        raise ValueError(f"{value!r} is not a length of time. {remedy}") from None
    if not length > pd.Timedelta(0):
        raise ValueError(f"{value!r} is not longer than zero. {remedy}")
    return length


Duration = Annotated[Any, PlainValidator(_duration)]
"""Text such as '15min', or a timedelta. A checked function receives a `pandas.Timedelta`."""


def spell(length: pd.Timedelta) -> str:
    """Write a length as users do.

    >>> spell(pd.Timedelta(minutes=15)), spell(pd.Timedelta(hours=24))
    ('15min', '24h')
    """
    seconds = length.total_seconds()
    unit, size = next(((u, s) for u, s in (("h", 3600), ("min", 60)) if seconds % s == 0), ("s", 1))
    return f"{seconds / size:g}{unit}"
