# Two small networks that learn an optimal transport map on the plane.
defaults: [/NeuralTransport@_here_, _self_]
name: neural_transport
display: {label: Neural transport, metrics: {error: squared error}}
steps: 2000
presets: {tau1: 0.05, tau2: 0.02, lr: 0.003, p: 1, beta: 0.5, l: 1, mu: 0.1, max_inner: 10}
