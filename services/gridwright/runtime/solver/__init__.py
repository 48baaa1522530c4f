"""What only the two solver services use."""
