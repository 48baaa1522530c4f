"""The DC power flow, and the redispatch that keeps it within the circuits' limits."""
