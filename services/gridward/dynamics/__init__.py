"""The `dynamics` service: electromechanical (RMS) simulation, and what is built on it."""
