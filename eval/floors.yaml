# Error floors: a fixed number of symbols, from 4 dB above where `unfolded` reaches 1e-4 in `stress`.
version: 1
ofdm: lin2013
receivers: [sbl-ep, unfolded]
floor: off
min_symbols: 300000
max_symbols: 300000

experiments:
  dense: {noise: dense, snr_db: [-1, 4, 15]}
  16qam-gm: {ofdm: {preset: lin2013, modulation: 16qam}, noise: gm, snr_db: [4.5, 10, 20]}
  16qam-mca: {ofdm: {preset: lin2013, modulation: 16qam}, noise: mca, snr_db: [0.2, 6, 20]}
