"""Networks in the phase domain, for power flow, estimation and faults alike."""
