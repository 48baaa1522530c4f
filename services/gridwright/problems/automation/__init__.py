"""Automation: breakers, cable guards and smart substations on a radial medium-voltage network."""
