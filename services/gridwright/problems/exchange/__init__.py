"""What the importers and exporters of all problems share."""
