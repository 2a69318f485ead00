"""The `transients` service: unbalanced faults, switching waveforms and overvoltage advice."""
