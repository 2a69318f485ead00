"""Synchrophasors as PMUs and their historians give them, on the way to positive sequence in pu."""
