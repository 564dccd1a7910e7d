# A small convolutional GAN with BatchNorm, for 8 x 8 digits. Needs scikit-learn.
defaults: [/DigitsGAN@_here_, _self_]
name: gan_digits
display:
  label: Digits GAN
  metrics:
    sliced_wasserstein: sliced Wasserstein distance
    test_sliced_wasserstein: distance to the test images
    real_test_sliced_wasserstein: the training images' distance to them
steps: 2500
loss: non_saturating  # or wgan_gp
presets: {tau1: 0.1, tau2: 0.1, lr: 2e-3, p: 1, beta: 0.5, l: 1, mu: 0.1, max_inner: 10, rows: 200}
