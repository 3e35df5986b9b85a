"""Showing a snapshot of an episode, as text or as a picture."""
