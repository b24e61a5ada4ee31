# The first stage of the shipped `unfolded`, from its classic iteration: sblnet train unfolded
# unfolded-pulses.yaml goes on from its result.
# Alpha-stable noise, cyclostationary noise and recordings are left out, to test on.
version: 1
seed: 0
model:
  name: unfolded
  layers: 14
  hidden: 16
data:
  # A name listed twice is drawn twice as often.
  noise: [assorted, assorted, assorted, assorted, assorted, assorted, assorted, assorted, gm, mca, dense, dense]
  channels: [flat, flat, multipath]
  layouts: [lin2013, lin2013, lin2013, lin2013, lin2013, lin2013, random, random, random, random-real]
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
  learning_rate: 3e-3
validation:
  groups: 48
  frames: 8
  links:
    gm: {noise: gm, snr_db: [-12, -10, -8]}
    dense: {noise: dense, snr_db: [-8, -5, -2]}
    coded-gm: {noise: gm, code: true, snr_db: [-17, -15, -13]}
trainer:
  max_steps: 3900
  val_check_interval: 300
  gradient_clip_val: 1.0
