"""The posterior and the likelihood under a given model: EP, Gibbs, particles and the paper's filter."""
