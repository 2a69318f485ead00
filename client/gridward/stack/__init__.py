"""The whole platform on one machine, as `gridward up` runs it."""
