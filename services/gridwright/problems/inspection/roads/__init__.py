"""Travel between positions: in straight lines, from a table, or on an OpenStreetMap extract."""
