"""What every layer uses: errors, units, array intake, roots, and blocks of text."""
