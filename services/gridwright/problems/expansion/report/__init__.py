"""What a report shows of an expansion plan."""
