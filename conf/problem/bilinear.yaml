# A bilinear finite sum, on which simultaneous gradient steps spiral outwards.
defaults: [/Bilinear@_here_, _self_]
name: bilinear
display: {label: Bilinear game, metrics: {distance: squared distance}}
steps: 1000
n: 100            # examples, and dimensions; f is (1/n)-smooth, so stepsizes are of the order of n
batch_size: null  # null takes all the examples
presets: {tau1: 30, tau2: 30, lr: 0.03, p: 0.01, beta: 0.5, q: 0.01, gamma: 0.5, l: 0.01, mu: 0.01, max_inner: 10}
