"""The compiled twin of `sblnet.sbl.ep`, file by file. `rounds` is its entry."""
