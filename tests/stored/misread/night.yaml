version: 1
bursts: raw/*.fits
input:
  files: "{burst}"
  diameter: 1 m
  r0: r0.csv
steps:
  - step: kl_basis
    modes: 9
  - step: sd_tail
    tail: mean
  - step: mfbd_restore
  - step: contrast_evaluate
output: "restored/{name}.fits"
