# Does smoothing help? The arena holds these pairs on its problems; this adds the digits GAN.
common:
  optimizer: [adam, rmsprop, smoothed_adam, smoothed_rmsprop]
  trials: 8
  seed: [0]
  confirm: fresh_ten
  rows: 40
  wandb.mode: disabled
  wandb.tags: "[arena]"
grids:
  gan_digits: {problem: gan_digits, gradient_calls: 2000, hardware.precision: float32}
targets:
  gan_digits: 0.15
pairs: {smoothed_adam: adam, smoothed_rmsprop: rmsprop, smoothed_agda: agda}
