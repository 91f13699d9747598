"""The filters beside the core's chain: forward, Kalman, Gibbs and particles, and the choice among them."""
