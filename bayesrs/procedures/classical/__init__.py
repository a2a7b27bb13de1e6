"""Frequentist selection procedures and their constants."""
