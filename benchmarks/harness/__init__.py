"""What the studies share: instances, peers, the outside check, the worker process and tables."""
