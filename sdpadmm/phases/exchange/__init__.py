"""What passes between the driver and the phases: the state that phases read, and the events that they return."""
