"""A console in the browser. It is only a client of the gateway, and keeps nothing itself."""
