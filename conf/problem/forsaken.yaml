# A limit cycle around the solution traps AGDA. Seeds 0 to 15 start on a grid, the rest at random.
defaults: [/Forsaken@_here_, _self_]
name: forsaken
display: {label: Forsaken, metrics: {distance: squared distance}}
steps: 20000
# Zheng et al.'s, but for l and mu. Those are nominal, since f is not PL.
presets: {tau1: 0.05, tau2: 0.05, lr: 0.01, p: 1, beta: 0.02, q: 1, gamma: 0.1, l: 1, mu: 0.1}
