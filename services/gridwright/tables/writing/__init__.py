"""Messages and rows as files, saved so that nothing of the user's is lost."""
