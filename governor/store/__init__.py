"""What users keep on disk for several commands to read: profiles and the config."""
