"""The filters beside the core's chain: Kalman, Gaussian-sum, Gibbs and particles, and the choice among them."""
