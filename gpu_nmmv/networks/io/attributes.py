from gpu_nmmv.networks.io.layers import layer_numbers, layers  # noqa: F401 moved
from gpu_nmmv.networks.io.weights import AUTO, likely_weights, negative_ties, weights_of  # noqa: F401 moved
