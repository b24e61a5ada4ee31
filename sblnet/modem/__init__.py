"""A G3-PLC modem: frames, synchronisation and packets."""
