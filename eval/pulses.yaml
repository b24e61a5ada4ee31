# Pulses as they arrive: between the samples, ringing, and in bursts. About three CPU-minutes.
# The genie is told each pulse's place and shape, or each burst's place and colour.
version: 1
ofdm: lin2013
receivers: [conventional, blanking, sbl-null, sbl-robust, sbl-ep, unfolded, genie]
snr_over: n0
target_ber: 1e-3
# Each frame has resonances of its own, so a point needs many frames.
symbols: 40
errors: 300
error_frames: 15
max_symbols: 2600

experiments:
  clicks:
    noise: clicks
    snr_db: [9:13:1, 14:38:3]
  one-resonance:
    noise: pulses
    snr_db: [9:13:1, 14:35:3]
  three-resonances:
    noise: appliances
    snr_db: [9:13:1, 14:35:3]
  bursts:
    noise: &bursts {kind: bursts, length: 32}
    title: Uncoded QPSK, bursts of 32 samples
    snr_db: [9:13:1, 14:35:3]
  mains:
    noise: mains
    snr_db: 28:38:2
  coded-clicks: {noise: clicks, code: true, snr_db: [2:5:1, 7:31:3]}
  coded-one-resonance: {noise: pulses, code: true, snr_db: [2:5:1, 7:28:3]}
  coded-three-resonances: {noise: appliances, code: true, snr_db: [2:5:1, 7:28:3]}
  coded-bursts:
    noise: *bursts
    code: true
    title: Coded QPSK, bursts of 32 samples
    snr_db: [2:5:1, 7:28:3]
  coded-mains: {noise: mains, code: true, snr_db: [4:10:1.5, 12:30:3]}
