"""The values that users supply, such as fleets and requests. Each is checked once, when made."""
