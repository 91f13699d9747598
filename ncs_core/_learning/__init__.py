"""Parameters from data: EM, the search for the best optimum, and uncertainty."""
