"""Travel on the roads of an OpenStreetMap extract."""
