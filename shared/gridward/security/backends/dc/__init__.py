"""The DC back end: lossless flows of active power, after many outages from one factorisation."""

from gridward.security.backends.dc.engine import TOLERANCE_MW, DcEngine

__all__ = ["TOLERANCE_MW", "DcEngine"]
