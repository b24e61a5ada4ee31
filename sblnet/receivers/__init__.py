"""Receivers, one family a file, and the table of their names."""
