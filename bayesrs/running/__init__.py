"""Driving a procedure from Python around a user's simulator."""
