"""The files service: cases, studies and reports as bytes, for callers that lack this package."""
