"""The markets that a study may trade on, and the user's additions to its model."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

from linopy import LinearExpression, Model
from pydantic import Field

from flexarray.errors import InputError
from flexarray.parameters import Listed

Market = Literal["day_ahead", "intraday"]
Markets = Annotated[tuple[Market, ...], Listed, Field(min_length=1)]
BOTH_MARKETS: tuple[Market, ...] = ("day_ahead", "intraday")

Extension = Callable[[Model], Any]
"""Adds constraints to a study's model. A linear expression that it returns is an extra cost."""


def extra_cost(model: Model, extend: Extension | None) -> LinearExpression | None:
    """Let the user extend `model`, and give the cost that they add, if any."""
    returned = extend(model) if extend else None
    if not model.objective.expression.empty:
        raise InputError(
            "extend: set the objective, which the study builds from the scenarios' costs. "
            "Return the extra cost as a linear expression instead."
        )
    return returned if isinstance(returned, LinearExpression) else None
