# The same WGAN with a 1-5-1 ReLU generator.
defaults: [/NeuralWGAN@_here_, _self_]
name: wgan_neural
display: {label: Neural WGAN, metrics: {distance: squared distance}}
steps: 50000
batch_size: 100
shared_noise: ${preset:shared_noise,true}  # real data from the generator's own noise
presets: {tau1: 0.1, tau2: 0.1, lr: 1e-3, beta: 0.5, l: 1, mu: 0.002}
