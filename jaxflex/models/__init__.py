"""Models: physics with its parameters and their priors, as a function of the solver's vector."""
