"""The user's additions to a study's model."""

from collections.abc import Callable
from typing import Any

from linopy import LinearExpression, Model, QuadraticExpression, Variable

from flexarray.errors import InputError

Extension = Callable[[Model], Any]
"""Adds constraints to a study's model. A linear expression that it returns is an extra cost."""


def no_extension(model: Model) -> None:
    """Add nothing. `build` passes this, as only an extended model names its expressions."""


def extra_cost(model: Model, extend: Extension | None) -> LinearExpression | None:
    """Let the user extend `model`, and give the cost that they add, if any."""
    returned = extend(model) if extend else None
    if not model.objective.expression.empty:
        raise InputError(
            "extend: set the objective, which the study builds from the scenarios' costs. "
            "Return the extra cost as a linear expression instead."
        )
    if isinstance(returned, QuadraticExpression):
        raise InputError("extend: returned a quadratic cost. Return a linear expression.")
    if isinstance(returned, Variable):
        return returned.to_linexpr()
    return returned if isinstance(returned, LinearExpression) else None
