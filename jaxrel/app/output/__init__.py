"""What a run gives out: results.json, the CSV and the VTU, the report, and the verdicts on them."""
