"""A page for the person who decides."""
