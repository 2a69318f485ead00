"""Composite reliability: how often load is lost, and how much."""
