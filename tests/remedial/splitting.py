"""Run a request in parts, as the gateway does."""

from gridward.progress import quiet
from gridward.rpc import Share


def in_parts(handler, request, parts):
    partials = [handler.part(request, Share(k, parts), quiet) for k in range(parts)]
    stored = [handler.partial_type.FromString(part.SerializeToString()) for part in partials]
    return handler.combine(request, stored)
