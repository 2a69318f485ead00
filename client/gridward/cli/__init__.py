"""The `gridward` command. Modules import what is slow to load only inside their commands."""
