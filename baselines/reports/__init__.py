"""The figures that the commands draw, and the HTML page that holds them."""
