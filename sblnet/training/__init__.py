"""Training the unfolded receivers in Lightning."""
