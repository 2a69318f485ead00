"""A security study, as a function of the steps that have ended so far.

It keeps no state, so any worker can take a study further, and so can the command line.
"""

from gridward.gateway.study.stages import Stage, advance

__all__ = ["Stage", "advance"]
