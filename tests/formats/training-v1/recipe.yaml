version: 1
seed: 3
model: {name: unfolded-null, layers: 1, hidden: 2}
data: {noise: [gm, mca], layouts: [random], fft_sizes: [32], snr_db: [-5, 5], symbols: 4, frames: 2}
optimizer: {groups: 1, learning_rate: 1e-9}
validation: {groups: 4}
trainer: {max_steps: 2, val_check_interval: 1}
