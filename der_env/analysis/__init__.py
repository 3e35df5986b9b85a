"""What a fleet can do at best, found without playing an agent."""
