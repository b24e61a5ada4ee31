# The five BER figures of Lin, Nassar and Evans, "Impulsive Noise Mitigation in Powerline
# Communications Using Sparse Bayesian Learning", IEEE JSAC 31(7), 2013.
# `published` holds the gains over conventional OFDM at BER 1e-4 from its table of SNR gains.
version: 1
ofdm: lin2013
receivers:
  - conventional
  - blanking
  - clipping
  - cs-ls
  - mmse
  - mmse-nsi
  - sbl-null
  - sbl-all
  - sbl-sequential
  - sbl-feedback
  - sbl-robust
  - sbl-ep
  - sbl-turbo
  - unfolded-null
  - unfolded
  - genie
target_ber: 1e-4
errors: 500
error_frames: 20
near_symbols: 10000
max_symbols: 30000

experiments:
  uncoded-gm:
    noise: gm
    snr_db: [-14:-9:1, -8:-4:0.5, -3:20:1]
    published: {sbl-null: 8, sbl-all: 10}
  uncoded-mca:
    noise: mca
    snr_db: [-18:-13:1, -12:-8:0.5, -7:20:1]
    published: {sbl-null: 6, sbl-all: 7}
  coded-gm:
    noise: gm
    code: true
    snr_db: [-18:-8:0.5, -7:10:1]
    published: {sbl-null: 2, sbl-all: 7, sbl-feedback: 9}
  coded-mca:
    noise: mca
    code: true
    snr_db: [-22:-14:0.5, -13:10:1]
    published: {sbl-null: 1.75, sbl-all: 6.75, sbl-feedback: 8.75}
  coded-cyclo:
    noise: cyclo
    code: true
    time_interleave: true
    snr_db: [-17:-9:0.5, -8:10:1]
    published: {sbl-null: 2, sbl-all: 5, sbl-feedback: 9.25}
