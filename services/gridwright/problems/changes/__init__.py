"""What a planner changes for one run: settings, edits and pins."""
