# Multi-GDA's loop with a few stochastic ascent steps.
defaults: [multi_gda, _self_]
name: alset
display: {label: ALSET, color: "#AA4499", dashes: dotted}
y_steps: 2
