"""Random draws: fleets, requests and outages."""
