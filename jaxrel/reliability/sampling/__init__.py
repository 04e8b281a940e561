"""Failure probabilities by sampling. The host decides how long to go on; blocks are compiled."""
