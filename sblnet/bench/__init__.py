"""`sblnet bench`: the speed, memory and accuracy of the receivers and decoders, beside peers."""
