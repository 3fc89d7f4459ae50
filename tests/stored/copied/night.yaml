version: 1
bursts: raw/*
input: {files: "{burst}/focus.fits", scan: "{burst}/line", diameter: 1 m, r0: 20 cm}
steps: [{step: kl_basis, modes: 9}, {step: sd_tail, tail: mean}, mfbd_restore, contrast_evaluate]
output: "restored/{name}.fits"
