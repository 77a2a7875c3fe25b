"""Consensus across slots. The job's own slot coordinates, and free slots take shards off it for as long as they can."""
