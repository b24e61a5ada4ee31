# Adapts the shipped `unfolded` to a recording: sblnet train finetune --data.noise recording.wav
# The last fifth of the recording is kept out of training, and validation runs on it.
version: 1
seed: 0
model:
  name: unfolded
  weights: shipped
data:
  noise: null
  layouts: [lin2013]
  snr_db: [-15, 6]
  symbols: 50
  frames: 3
optimizer:
  free_layers: 0.86
  groups: 2
  learning_rate: 1e-3
validation:
  groups: 16
  frames: 8
  links:
    uncoded: {symbols: 50, snr_db: [-12, -6, 0, 6], receivers: [conventional, sbl-ep]}
    coded: {symbols: 50, code: true, snr_db: [-18, -12, -6]}
trainer:
  max_steps: 300
  val_check_interval: 50
  gradient_clip_val: 1.0
