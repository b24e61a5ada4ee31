# Trains `unfolded-null` from its classic iteration: sblnet train unfolded-null
version: 1
seed: 0
model:
  name: unfolded-null
data:
  # White impulses only: the null tones say little about noise that has a spectrum of its own.
  noise:
    - gm
    - gm
    - mca
    - mca
    - dense
    - gaussian
    - {kind: mixture, weights: [0.95, 0.05], variances: [1, 100]}
    - {kind: mixture, weights: [0.96, 0.025, 0.015], variances: [1, 1.0e+3, 1.0e+5]}
    - {kind: mixture, weights: [0.99, 0.01], variances: [1, 1.0e+7]}
    - {kind: markov, share: 0.05, length: 3}
  layouts: [lin2013, lin2013, lin2013, random, random, random-real]
  fft_sizes: [64, 64, 128, 256]
  data_share: [0.25, 0.75]
  snr_db: [-14, -6]
  symbols: 4
  frames: 8
optimizer:
  loss: cross-entropy
  groups: 2
  learning_rate: 1e-2
validation:
  groups: 24
  frames: 4
  links:
    gm: {noise: gm, snr_db: [-6, -2, 2]}
    coded-gm: {noise: gm, code: true, snr_db: [-15, -13, -11]}
trainer:
  max_steps: 1200
  val_check_interval: 400
  gradient_clip_val: 1.0
