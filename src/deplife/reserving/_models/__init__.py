"""Models of several lines, their simulation and their back-tests."""
