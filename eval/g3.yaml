# G3-PLC packets from samples to payloads, with the clock 50 ppm off. SNRs are Es/N0 over the
# background. For a recording: sblnet eval g3 --only gm --noise recording.wav
version: 1
ofdm: g3-cenelec-a
packets: {modulation: dqpsk, clock_ppm: 50}
symbols: 40
front_end: {filter: true, noise_db: -25}
snr_over: n0
receivers: [conventional, blanking, sbl-turbo, unfolded]
snr_db: [1:5:0.5, 6:30:1]
target_per: 0.1
errors: 12
error_frames: 0
max_symbols: 8000

experiments:
  gaussian:
    noise: gaussian
    receivers: &all [conventional, blanking, sbl-null, sbl-feedback, sbl-turbo, unfolded]
  # The paper's ideal impulses, which meet no filter.
  gm: {noise: gm, front_end: null, receivers: *all}
  clicks: {noise: clicks, receivers: *all}
  appliances: {noise: appliances, receivers: *all}
  mains: {noise: mains, receivers: *all}
  bursts: {noise: bursts}
  # The converter's full scale is 15 dB over the signal's power.
  clipped:
    noise: appliances
    front_end: {filter: true, noise_db: -25, clip_db: 15}
  multipath:
    noise: appliances
    channel: multipath
    snr_db: 2:44:2
  robust-appliances: &robust
    noise: appliances
    packets: {modulation: robust, clock_ppm: 50}
    snr_db: -7:22:1
  robust-mains: {<<: *robust, noise: mains}
  fcc-appliances: &fcc
    ofdm: g3-fcc
    symbols: 20
    max_symbols: 4000
    noise: appliances
  fcc-mains: {<<: *fcc, noise: mains}
