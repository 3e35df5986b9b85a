"""What a fleet is worth to a grid whose generators fail at random."""
