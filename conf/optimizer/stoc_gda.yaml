# GDA along the mean of several stochastic gradients.
defaults: [gda, _self_]
name: stoc_gda
display: {label: Stoc-GDA, color: "#88CCEE", dashes: dotted}
samples: 4
