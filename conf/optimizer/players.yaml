# A step of its own for each player: optimizer/x=adam optimizer/y=exponentiated.
defaults: [/PlayersRule@_here_, x: sgd, y: sgd, _self_]
name: players
display: {label: Player steps, color: "#555555", dashes: solid}
order: ${preset:order,x_first}  # x_first, y_first, simultaneous, extragradient or optimistic
p: null      # a pull of x.lr * p on x, towards z
gamma: null  # or a pull that does not depend on the stepsize
beta: 0.5    # how fast z follows x
k: null      # the steps between two of Lookahead's draws back
alpha: 0.5   # the share of those steps that is kept
