"""The values that users supply, each checked once, when it is made."""
