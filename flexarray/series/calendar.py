"""Weekdays and seasons, as users name them."""

from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field

from flexarray.parameters import Listed

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
SEASONS = ("spring", "summer", "autumn", "winter")
_FULL_NAMES = {day.day_name(): day.day_name()[:3] for day in pd.date_range("2024-01-01", periods=7)}


def _short_name(day: Any) -> Any:
    return _FULL_NAMES.get(day.title(), day.title()) if isinstance(day, str) else day


Weekday = Annotated[
    Literal["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"], BeforeValidator(_short_name)
]
Weekdays = Annotated[list[Weekday], Listed, Field(min_length=1)]
Seasons = Annotated[
    list[Literal["spring", "summer", "autumn", "winter"]], Listed, Field(min_length=1)
]


def weekday_of(local: pd.DatetimeIndex) -> np.ndarray:
    """Name each time's weekday."""
    return np.asarray(np.array(WEEKDAYS)[local.day_of_week])


def season_of(local: pd.DatetimeIndex) -> np.ndarray:
    """Name each time's season in the north. Spring is March to May."""
    return np.asarray(np.array(SEASONS)[(local.month - 3) % 12 // 3])
