"""The search for the best optimum: starts, quasi-Newton steps and moves; and the curvature where it ends."""
