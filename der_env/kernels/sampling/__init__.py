"""Random draws: fleets and requests."""
