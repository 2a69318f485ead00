"""The `oscillation` service: modes, mode shapes, stabiliser tuning and ringdowns."""
