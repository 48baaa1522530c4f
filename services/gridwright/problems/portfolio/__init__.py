"""Portfolio: a multi-year mix of loss-reduction actions."""
