"""Models of two dependent lives."""
