"""Topology errors on a balanced network: a branch that is not in the status that the case gives."""
