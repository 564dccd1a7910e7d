"""What code and data made a run. Start reading at ``manifest``, which is the one entry.

``ownership`` says which files are a user's.

Code: ``description`` describes the objects that will run, with ``values``, ``bytecode`` and
``sources``, and ``code`` makes a version of that. ``results`` is ncpl's own part of an id, and
``environment`` what no id covers. ``staleness`` notices a file that was not reloaded. ``parcels``
and ``installing`` take a version to another process, and ``archive`` keeps it in a store.
``namespaces`` tells the engine where the code keeps variables.

Data: ``watcher`` sees each access, and ``reads`` decides which are data. ``loadings`` builds
problems under that watch. ``editions`` ties runs to what was read, and ``ledger`` keeps that in the
store. ``paths`` makes one problem of several spellings of a path.
"""
