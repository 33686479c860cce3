"""A result on a terminal, as JSON and as a report."""
