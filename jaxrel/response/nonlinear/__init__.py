"""Systems whose restoring force is any function of displacement and velocity."""
