"""The posterior of states and modes under a given model."""
