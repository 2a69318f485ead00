"""The `remedial` service: contingency analysis, redispatch and curtailment, and reliability."""
