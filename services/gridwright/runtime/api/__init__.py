"""The gRPC calls that more than one service answers."""
