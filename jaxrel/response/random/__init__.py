"""The second moments of the response to stationary random inputs."""
