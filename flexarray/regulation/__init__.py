"""Frequency regulation by a linear process (Dowling and Zavala 2018)."""

from flexarray.regulation.estimates import estimate
from flexarray.regulation.offers import build, firm_offer, optimize
from flexarray.regulation.signals import analyze
from flexarray.regulation.systems import System, from_lags, from_scipy, wood_berry

__all__ = [
    "System",
    "analyze",
    "build",
    "estimate",
    "firm_offer",
    "from_lags",
    "from_scipy",
    "optimize",
    "wood_berry",
]
