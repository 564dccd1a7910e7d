# A WGAN that fits N(0, 0.1^2) with a linear generator.
defaults: [/LinearWGAN@_here_, _self_]
name: wgan_linear
display: {label: Linear WGAN, metrics: {distance: squared distance}}
steps: 20000
batch_size: 100
shared_noise: ${preset:shared_noise,true}  # real data from the generator's own noise
presets: {tau1: 0.1, tau2: 0.5, lr: 5e-4, l: 1, mu: 0.002, multi_gda: {tau2: 0.05}}
