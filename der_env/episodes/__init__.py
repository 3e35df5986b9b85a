"""From an env's arguments to a batch of running episodes."""
