"""A network's equipment as messages have it. Nothing here needs a numerical library."""
