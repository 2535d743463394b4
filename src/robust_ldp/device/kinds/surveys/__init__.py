"""A survey on a device: its list of questions, and each user's values by name."""
