"""The driver, and the list of phases that it chooses from. Internal."""
