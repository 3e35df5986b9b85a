"""Playing agents on the same episodes, and showing how they did."""
