"""The `remedial` service: outage screening, redispatch and curtailment, and reliability."""
