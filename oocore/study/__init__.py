"""The study behind every analysis: its data, samples, labels, checks and record."""
