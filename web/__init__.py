"""What the Engineering Assistant serves over HTTP."""
