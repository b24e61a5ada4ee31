# A first look: uncoded QPSK in Gaussian mixture noise, in about half a minute on two cores.
# The grid is wide enough for a recording too: sblnet eval demo --noise recording.npy
version: 1
ofdm: lin2013
noise: gm
receivers:
  - conventional
  - blanking
  - clipping
  - cs-ls
  - mmse
  - sbl-null
  - sbl-all
  - sbl-sequential
  - sbl-ep
  - genie
snr_db: [-24:-16:4, -14:14:1, 16:40:2]
errors: 200
error_frames: 5
max_symbols: 10000
floor: 5e-5
