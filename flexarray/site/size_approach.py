"""Closing in on a design's sizes by Newton steps, in fewer rounds than cuts alone would take.

A round at one point teaches one slope. With each year at a point of its own, the same solves also
teach the curvature. They only add valid cuts, so Benders' method still proves the optimum.
"""

import numpy as np
from scipy import optimize

from flexarray.engine.analysis.risk import tail
from flexarray.engine.core.problem import Goal
from flexarray.engine.core.program import COST, Floats
from flexarray.engine.methods.benders import BendersSolver, SearchStopped
from flexarray.engine.methods.long_recourse import LongRecourse
from flexarray.site.sizes import Sizes

_SHRINKING = 0.3
_CLOSE = 3
"""It stops once the costs across the scatter differ by less than so many times the gap."""
_FEWEST_YEARS = 4
_MOST_ROUNDS = 8


def _curvature(moves: Floats, changes: Floats) -> Floats:
    """Fit a positive definite matrix to how the slopes changed, and give its square root."""
    fitted = np.linalg.lstsq(moves, changes, rcond=None)[0]
    values, vectors = np.linalg.eigh((fitted + fitted.T) / 2)
    return np.asarray((vectors * np.sqrt(values.clip(1e-4 * abs(values).max() + 1e-12))).T)


def approach(
    search: BendersSolver, years: LongRecourse, sizes: Sizes, risk: tuple[float, float]
) -> None:
    """Leave cuts around the optimum, and a trial near it, if there are years enough to fit to."""
    count, most, (weight, alpha) = len(years.blocks), sizes.largest, risk
    if count < max(_FEWEST_YEARS, sizes.count + 1) or sizes.years or not most.all():
        return
    from scipy.stats import qmc  # slow to import, so every other study of a site skips it

    offsets = qmc.Halton(sizes.count, seed=0)
    search.master.aim(Goal.under_risk(weight))

    def scattered(centre: Floats, reach: Floats) -> tuple[Floats, Floats, Floats]:
        """Cut at a point for each year. Give them, the slopes, and the tangents at no sizes."""
        low, high = (centre - reach).clip(0), np.minimum(centre + reach, most)
        points = low + (high - low) * offsets.random(count)
        whole = np.array([sizes.relaxed(point) for point in points])
        found = years.solve_apart(whole, search.deadline)
        if found.slope is None:
            raise SearchStopped(found.failure)
        slopes = found.slope.toarray()
        at_zero = found.measures[COST] - (slopes * whole).sum(axis=1)
        search.master.cut_recourse(0 * whole[0], {COST: 1.0}, at_zero, found.slope, None)
        return points, slopes[:, : sizes.count] + sizes.least_cost, at_zero

    points, slopes, _ = scattered(most / 2, most / 2)
    proposed = search.master.first_stage(search.propose())[: sizes.count]
    centre, reach = (most / 2 + proposed) / 2, most / 4
    for _round in range(_MOST_ROUNDS):
        earlier = points, slopes
        points, slopes, at_zero = scattered(centre, reach)
        worst = tail(at_zero + slopes @ centre, sizes.probability, alpha)
        shares = (1 - weight) * sizes.probability
        shares[worst.outcomes] += weight * worst.mass / worst.mass.sum()
        root = _curvature((points - earlier[0]) / most, (slopes - earlier[1]) * most) / most
        aim = root @ (shares @ points) - np.linalg.solve(root.T, shares @ slopes)
        box = (centre - 3 * reach).clip(0), np.minimum(centre + 3 * reach, most)
        step = optimize.lsq_linear(root, aim, box, "bvls").x - centre
        bound, rise = search.propose().bound, ((root * reach) ** 2).sum() / 6
        centre, reach = centre + step, np.maximum(_SHRINKING * reach, abs(step) / 2)
        if search.closed(bound + rise / _CLOSE, bound):
            break
    if trial := search.attempt(sizes.relaxed(centre), {COST: 1.0}, None)[0]:
        search.answers.append(trial)
