"""What mean-field theory predicts. It can raise a doubt or widen an error, but never gives a measured value."""
