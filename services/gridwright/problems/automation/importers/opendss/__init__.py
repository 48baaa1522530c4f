"""An OpenDSS deck."""
