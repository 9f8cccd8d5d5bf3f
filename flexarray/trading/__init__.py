"""Day-ahead and intraday trading under risk (Germscheid, Mitsos and Dahmen 2022)."""

from flexarray.trading.assessment import assess, marginal_values
from flexarray.trading.backtesting import backtest
from flexarray.trading.evaluation import evaluate
from flexarray.trading.planning import build, frontier, schedule

__all__ = ["assess", "backtest", "build", "evaluate", "frontier", "marginal_values", "schedule"]
