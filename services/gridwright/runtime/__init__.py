"""What the services share: the bus, the stores, the worker loop, auth and metrics."""
