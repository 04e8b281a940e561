"""The statistics of stress at a location, given the covariances of its components."""
