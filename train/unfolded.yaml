# Trains `unfolded` from its classic iteration: sblnet train unfolded
version: 1
seed: 0
model:
  name: unfolded
data:
  noise: [gm, mca, dense, gaussian, markov, cyclo]
  channels: [flat, multipath]
  layouts: [lin2013, random]
  fft_sizes: [64, 128, 256]
  data_share: [0.3, 0.8]
  modulations: [bpsk, qpsk, 16qam]
  snr_db: [-14, 4]
  symbols: 25
  frames: 3
optimizer:
  groups: 3
  learning_rate: 3e-3
validation:
  groups: 24
  frames: 8
  links:
    gm: {noise: gm, snr_db: [-12, -10, -8]}
    dense: {noise: dense, snr_db: [-8, -5, -2]}
    coded-gm: {noise: gm, code: true, snr_db: [-17, -15, -13]}
trainer:
  max_steps: 3000
  val_check_interval: 250
  gradient_clip_val: 1.0
