version: 1
bursts: raw/*.fits
input: {files: "{burst}", diameter: 1 m}
steps: [{step: kl_basis, modes: 9}, sd_tail, mfbd_restore, contrast_evaluate]
output: "restored/{name}.fits"
