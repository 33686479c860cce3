"""What happened, against a basis and over the years: experience studies and trends in mortality."""
