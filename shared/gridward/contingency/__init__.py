"""AC contingency analysis: the one place where a state is judged, with or without an outage."""

from gridward.contingency.engine import Engine, Outcome
from gridward.contingency.event import Contingency, contingency_of
from gridward.contingency.limits import Limits

__all__ = ["Contingency", "Engine", "Limits", "Outcome", "contingency_of"]
