"""Example site files and Prosody configuration."""
