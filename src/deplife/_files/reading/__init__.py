"""From a grid to checked columns."""
