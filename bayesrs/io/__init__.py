"""Reading tables as people and simulation programs save them."""
