# The last stage of the shipped `unfolded`, with more of heavier tails and of the paper's noise.
# After `sblnet train unfolded-pulses --out runs/unfolded-pulses`: sblnet train unfolded-tails
version: 2
seed: 2
model:
  name: unfolded
  weights: runs/unfolded-pulses
data:
  # A name listed twice is drawn twice as often.
  noise:
    - &wide {kind: assorted, pulses: 0.35}
    - *wide
    - *wide
    - *wide
    - *wide
    - *wide
    - *wide
    - *wide
    - *wide
    - gm
    - gm
    - mca
    - dense
    - dense
    - dense
    - {kind: bursts, length: [8, 60]}
    # Impulses of every size, with no gap above the background.
    - &heavy
      kind: mixture
      weights: [380, 290, 160, 90, 48, 22, 8, 2]
      variances: [1, 3, 10, 40, 200, 1500, 30000, 1000000]
    - *heavy
    - {kind: mixture, weights: [300, 250, 200, 130, 75, 35, 10], variances: [1, 3, 9, 30, 150, 1500, 50000]}
    - {kind: mixture, weights: [480, 300, 135, 58, 21, 6], variances: [1, 3, 10, 50, 400, 10000]}
    - {kind: mixture, weights: [800, 160, 30, 8, 2], variances: [1, 3, 15, 100, 1500]}
  channels: [flat, flat, multipath]
  layouts: [lin2013, lin2013, lin2013, lin2013, lin2013, lin2013, random, random, random, random-real, random-real]
  fft_sizes: [64, 128, 256]
  data_share: [0.15, 0.9]
  modulations: [bpsk, qpsk, qpsk, qpsk, qpsk, qpsk, qpsk, qpsk, 8psk, 16qam, 16qam, 16qam, 16qam, 16qam, 64qam]
  snr_db: [0, 16]
  coded: 0.2
  coded_snr_db: [-4, 2]
  snr_over: background
  symbols: 24
  stretch: [0.04, 0.25, 1, 1, 1, 1, 2, 2, 2, 4]
  frames: 16
optimizer:
  free_layers: 0.86
  groups: 1
  learning_rate: 8e-4
validation:
  groups: 32
  frames: 8
  links:
    gm: {noise: gm, snr_db: [-12, -10, -8]}
    dense: {noise: dense, snr_db: [-8, -5, -2]}
    coded-gm: {noise: gm, code: true, snr_db: [-17, -15, -13]}
trainer:
  max_steps: 640
  val_check_interval: 320
  gradient_clip_val: 1.0
