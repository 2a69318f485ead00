"""The `powerflow` service: steady-state voltages and flows."""
