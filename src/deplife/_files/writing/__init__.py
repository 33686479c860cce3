"""Writing tables, so that no file is left half written."""
