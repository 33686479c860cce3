"""Regular vines: the copula, its selection from data, and its files."""
