"""Scoring agents on the same episodes."""
