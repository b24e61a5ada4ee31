"""The OFDM link: tones, constellations, the code, interleavers and channels."""
