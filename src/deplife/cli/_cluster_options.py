"""The options of the commands that can run on many machines."""

from deplife.cli._frame import Scheduler, Workers

__all__ = ["Scheduler", "Workers"]
