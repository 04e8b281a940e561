"""report.html: one page, which needs no network, for a reviewer to read and sign."""
