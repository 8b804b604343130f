"""The chain for particles that stay by their sites."""
