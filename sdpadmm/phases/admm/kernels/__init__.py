"""One sweep of each method, in its paper's notation."""
