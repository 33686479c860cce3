"""The heading of the options that write files."""

from deplife.cli._parameters import SHOWING

__all__ = ["SHOWING"]
