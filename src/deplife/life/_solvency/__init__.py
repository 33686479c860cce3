"""The Solvency II standard formula for a life book."""
