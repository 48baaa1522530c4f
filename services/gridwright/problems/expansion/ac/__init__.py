"""The AC study: the power flow of every state of a plan, its correction, and the plan's repair."""
