"""Three-phase estimation on an unbalanced feeder, with the balanced one's search for bad data."""
