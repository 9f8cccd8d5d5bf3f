"""Day-ahead and intraday trading under risk (Germscheid, Mitsos and Dahmen 2022)."""

from flexarray.trading.assessment import assess, marginal_values
from flexarray.trading.planning import build, frontier, schedule

__all__ = ["assess", "build", "frontier", "marginal_values", "schedule"]
