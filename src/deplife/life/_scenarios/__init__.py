"""A book on other bases and at other dates: scenarios, and the analysis of change."""
