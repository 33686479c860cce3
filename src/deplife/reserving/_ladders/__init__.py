"""Chain ladders."""
