"""A transformer's vector group, from the windings at its two ends."""

from collections.abc import Mapping

from gridward.v1.network_pb2 import Transformer


def set_windings(
    transformer: Transformer, windings: tuple[str, str], kv: Mapping[str, float], clock: str = ""
) -> None:
    """`windings` are those of the from and the to end, such as "YN" and "D"."""
    high, low = windings[:: 1 if kv[transformer.from_bus] >= kv[transformer.to_bus] else -1]
    transformer.vector_group = high.upper() + low.lower() + clock
