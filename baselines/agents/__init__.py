"""The rules, the trained networks, and the stored runs that hold them."""
