# Error floors: a fixed number of symbols, from 4 dB above where each link of `stress` reaches 1e-4.
version: 1
ofdm: lin2013
receivers: [sbl-ep, unfolded]
floor: off
min_symbols: 100000
max_symbols: 100000

experiments:
  dense: {noise: dense, snr_db: [-1.5, 4, 15]}
  16qam-gm: {ofdm: {preset: lin2013, modulation: 16qam}, noise: gm, snr_db: [4.5, 10, 20]}
  16qam-mca: {ofdm: {preset: lin2013, modulation: 16qam}, noise: mca, snr_db: [0, 6, 20]}
