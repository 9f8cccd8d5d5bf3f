"""The series that the studies know by name."""

from flexarray.provenance import Descriptions

DESCRIPTIONS: Descriptions = {
    "day_ahead": ("{money}/MWh", "day-ahead price"),
    "intraday": ("{money}/MWh", "intraday price"),
    "pv": ("1", "PV output as a share of capacity"),
    "wind": ("1", "wind output as a share of capacity"),
    "emissions": ("kg/MWh", "CO2eq emissions of grid electricity"),
}
