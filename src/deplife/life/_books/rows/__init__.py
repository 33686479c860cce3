"""From a book's rows to checked policies."""
