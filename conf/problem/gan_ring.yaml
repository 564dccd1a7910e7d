# A GAN for eight Gaussians on a ring.
defaults: [/RingGAN@_here_, _self_]
name: gan_ring
display:
  label: Ring GAN
  metrics:
    sliced_wasserstein: sliced Wasserstein distance
    modes_covered: modes covered
    share_near_a_mode: share of samples near a mode
steps: 8000
loss: wgan_gp      # or non_saturating
batch_norm: false  # in the generator
presets: {tau1: 0.01, tau2: 0.1, lr: 2e-3, p: 1, beta: 0.5, l: 1, mu: 0.1, max_inner: 10, rows: 200}
