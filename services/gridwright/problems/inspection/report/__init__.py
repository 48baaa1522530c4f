"""What a report shows of an inspection plan, and the sheets that crews take with them."""
