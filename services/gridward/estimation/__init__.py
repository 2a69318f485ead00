"""The `estimation` service: the state of a network from its meters, and studies of the meters."""
