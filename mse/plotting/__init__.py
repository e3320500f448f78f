"""The style of figures, and the HTML page that holds them."""
