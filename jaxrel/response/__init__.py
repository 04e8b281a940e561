"""How a model responds to a load: its modal and static columns, in time and in frequency."""
