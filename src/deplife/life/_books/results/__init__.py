"""What a valuation adds up, and what can be read from that."""
