"""Compiled CPU twins of the hot torch functions."""
