"""Books of policies and their bases."""
