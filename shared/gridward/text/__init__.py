"""Results in words. Each sentence of a verdict is made here, from data, and none is read back."""
