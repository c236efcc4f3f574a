"""What the telemetry methods share: their input, their output and their episodes."""
