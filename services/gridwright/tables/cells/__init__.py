"""What a cell says: numbers, dates, positions and units, as people write them."""
