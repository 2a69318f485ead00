"""Voltage limits in closed form: what equipment rides through, and where a voltage collapses."""
