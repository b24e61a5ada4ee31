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
  - unfolded
  - genie
snr_db: [-24:-16:4, -14, -12:-4:1, -2:8:2, 9:12:1, 14:40:2]
errors: 400
max_symbols: 10000
