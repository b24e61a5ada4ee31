version: 1
ofdm: {preset: lin2013, modulation: qpsk, pilot_tones: "40,50-51"}
symbols: 64
snr_db: -3:0:3
receivers:
  - conventional
  - {name: sbl-null, label: two steps, iterations: 2}
  - blanking
min_symbols: 1024
max_symbols: 1024
experiments:
  stored: {noise: {kind: class-a, overlap: 0.3}, channel: {kind: taps, taps: [1, 0.2]}}
