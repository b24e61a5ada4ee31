"""The `sblnet` command."""
