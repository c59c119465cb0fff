"""Figures. Each is a `matplotlib.figure.Figure`, made without pyplot or any other global state."""

from jaxflex.plot.recovery import compare, recovery_figure
from jaxflex.plot.saving import save

__all__ = ["compare", "recovery_figure", "save"]
