"""What all of Gridward's gRPC servers and clients have in common. It holds no numerics."""

from gridward.rpc.handlers import Call, Handlers, Share, Splittable

__all__ = ["Call", "Handlers", "Share", "Splittable"]
