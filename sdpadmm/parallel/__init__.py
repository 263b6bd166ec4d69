"""Work on an executor or a Dask cluster: many solves at once, and the calls that they and the trees send out."""
