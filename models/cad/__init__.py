"""Conditional Anomaly Detection as published by Catterson, McArthur and Moss (2010)."""
