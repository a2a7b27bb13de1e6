"""The procedure protocol, and the procedures and rules written to it."""
