"""The compiled twin of `sblnet.sbl.ep`. Its entries are in `start`, `rounds` and `readout`."""
