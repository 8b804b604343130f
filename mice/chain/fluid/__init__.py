"""The chain for particles that roam, with no pixels."""
