# Links beyond the paper's, on which all-tone receivers can have an error floor or do harm.
version: 1
ofdm: lin2013
receivers: [conventional, sbl-ep, unfolded, genie]
errors: 1000
error_frames: 20
max_symbols: 50000

experiments:
  dense:
    noise: dense
    snr_db: [-8, -7, -6.5:-3:0.5, -2:14:2]
  16qam-gm:
    ofdm: {preset: lin2013, modulation: 16qam}
    noise: gm
    snr_db: [-2, -1:2:0.5, 4:20:2]
  16qam-mca:
    ofdm: {preset: lin2013, modulation: 16qam}
    noise: mca
    snr_db: [-6, -5:-2:0.5, 0:20:2]
  no-impulses:
    noise: gaussian
    snr_db: [6, 7, 8:10:0.5]
    min_symbols: 50000
  # The shipped weights were trained on families like these two, but not on them.
  cyclo:
    noise: cyclo
    receivers: [conventional, sbl-ep, unfolded]
    snr_db: 6:16:1
  alpha-stable:
    noise: alpha-stable
    receivers: [conventional, sbl-ep, unfolded]
    snr_db: [6:11:1, 14:40:2]
  # Nine of the 72 tones are pilots, and each frame has its own channel.
  known-channel: &multipath
    ofdm: {preset: lin2013, pilot_tones: [36, 44, 52, 60, 68, 76, 84, 92, 100]}
    channel: multipath
    noise: gm
    receivers: [sbl-ep, unfolded]
    snr_db: 6:24:3
    min_symbols: 20000
    max_symbols: 20000
  estimated-channel:
    <<: *multipath
    channel_estimate: pilots
