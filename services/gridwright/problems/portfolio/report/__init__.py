"""What a report shows of a portfolio."""
