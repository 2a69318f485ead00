"""Synchrophasor frames (IEEE C37.118.2-2011, and its forerunner of 2005), to and from bytes."""
