"""Random vibration: stress statistics, and reliability over a duration."""
