"""Remedial and preventive action on the AC flow, by successive linear programs."""
