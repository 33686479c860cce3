"""Maximum likelihood, and what fitted results share."""
