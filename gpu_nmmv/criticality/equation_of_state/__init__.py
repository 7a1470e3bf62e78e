"""The equation of state of the mean-field class: the noise at which each magnetization is stationary."""
