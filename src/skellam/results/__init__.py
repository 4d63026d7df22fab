"""The run folder: fields, series, checkpoint and summary."""
