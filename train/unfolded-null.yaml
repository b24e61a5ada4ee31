# Trains `unfolded-null` from its classic iteration: sblnet train unfolded-null
version: 1
seed: 0
model:
  name: unfolded-null
data:
  noise: [gm, mca]
  layouts: [lin2013, random]
  fft_sizes: [64, 128]
  data_share: [0.4, 0.7]
  snr_db: [-5, 5]
  symbols: 8
  frames: 4
optimizer:
  groups: 3
  learning_rate: 1e-2
validation:
  groups: 24
  frames: 4
  links:
    gm: {noise: gm, snr_db: [-6, -2, 2]}
    coded-gm: {noise: gm, code: true, snr_db: [-15, -13, -11]}
trainer:
  max_steps: 2000
  val_check_interval: 250
  gradient_clip_val: 1.0
