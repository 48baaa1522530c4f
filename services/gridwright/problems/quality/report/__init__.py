"""What a report shows of a plan for continuity of supply."""
