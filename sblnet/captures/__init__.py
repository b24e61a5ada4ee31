"""Reading and writing sample files."""
