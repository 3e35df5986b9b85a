"""Dates, the columns that hold them, and values along a timeline."""
