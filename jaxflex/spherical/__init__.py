"""The estimator and the simulator on a sphere."""
