# The smallest GAN: one point as data, one as the generator, and a linear critic.
defaults: [/DiracGAN@_here_, _self_]
name: dirac_gan
display: {label: Dirac-GAN, metrics: {distance: squared distance}}
steps: 5000
gamma: 0.3  # the critic's gradient penalty; 0 for none
presets: {tau1: 0.1, tau2: 0.1, lr: 0.01, p: 1, beta: 0.1, q: 1, gamma: 0.1}
