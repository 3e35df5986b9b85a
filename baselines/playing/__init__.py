"""Asking an agent for actions, and playing it in a user's env."""
