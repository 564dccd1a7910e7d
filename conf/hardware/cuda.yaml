defaults: [cpu, _self_]
device: cuda             # a worker for each GPU; cuda:N uses that one
max_batch: 4096
