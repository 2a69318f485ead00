"""One module for each .proto file, which turns its results into pages."""
