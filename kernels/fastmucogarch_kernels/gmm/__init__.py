"""The GMM criterion and its minimiser."""
