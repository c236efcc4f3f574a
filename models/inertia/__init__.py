"""The default telemetry method: indicators given their context, their past and the time of day."""
