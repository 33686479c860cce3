"""The `deplife` command."""

from deplife.cli._app import main

__all__ = ["main"]
