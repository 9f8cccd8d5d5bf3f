"""The markets that a study may trade on."""

from typing import Annotated, Literal

from pydantic import Field

from flexarray.parameters import Listed

Market = Literal["day_ahead", "intraday"]
Markets = Annotated[tuple[Market, ...], Listed, Field(min_length=1)]
BOTH_MARKETS: tuple[Market, ...] = ("day_ahead", "intraday")
