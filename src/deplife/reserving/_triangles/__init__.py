"""Triangles and their files."""
