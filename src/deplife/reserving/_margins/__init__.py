"""Models of one line."""
