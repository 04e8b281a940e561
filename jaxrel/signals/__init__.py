"""Records, pulses, the oscillator scan and shock response spectra."""
