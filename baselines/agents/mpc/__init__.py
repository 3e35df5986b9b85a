"""Model predictive control: the agent, its forecasts and its linear program."""
