# The second stage of the shipped `unfolded`, after `sblnet train unfolded --out runs/unfolded`:
# sblnet train unfolded-pulses. unfolded-tails.yaml goes on from its result.
# Alpha-stable noise, `cyclo` and recordings are left out, to test on. Mains-synchronous bursts
# and heavy-tailed mixtures, which resemble the first two, are in.
version: 2
seed: 1
model:
  name: unfolded
  weights: runs/unfolded
  corrected: 1
  pulses: 1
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
    - *wide
    - *wide
    - gm
    - mca
    - dense
    - dense
    - {kind: bursts, length: [8, 60]}
    # Impulses of every size, with no gap above the background.
    - {kind: mixture, weights: [600, 280, 85, 25, 8, 2], variances: [1, 3, 12, 60, 400, 5000]}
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
  learning_rate: 1.2e-3
validation:
  groups: 32
  frames: 8
  links:
    gm: {noise: gm, snr_db: [-12, -10, -8]}
    dense: {noise: dense, snr_db: [-8, -5, -2]}
    coded-gm: {noise: gm, code: true, snr_db: [-17, -15, -13]}
trainer:
  max_steps: 1600
  val_check_interval: 400
  gradient_clip_val: 1.0
