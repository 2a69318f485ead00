"""A security study, as a function of the steps that have ended so far.

It keeps no state, so any worker can take a study further, and so can the command line.
"""

from gridward.study.plan import Stage, Step, advance

__all__ = ["Stage", "Step", "advance"]
