"""These modules turn a file's bytes into a Table. `load.py` chooses among them."""
