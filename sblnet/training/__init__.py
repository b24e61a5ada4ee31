"""Training receivers in Lightning."""
