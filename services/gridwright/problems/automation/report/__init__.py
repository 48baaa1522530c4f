"""What a report shows of an automation plan."""
