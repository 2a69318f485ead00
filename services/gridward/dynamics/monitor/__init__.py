"""The voltage-stability monitor: the same one for a live stream, a recording and a relay."""

from gridward.dynamics.monitor.feeds import converse, replay, warm_up
from gridward.dynamics.monitor.index import Monitor, completed

__all__ = ["Monitor", "completed", "converse", "replay", "warm_up"]
