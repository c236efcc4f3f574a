"""One thin file per agent: what it offers, what it needs and which model it calls."""
