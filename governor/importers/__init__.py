"""Measurements from other tools: sweep tables, tegrastats logs and power meters' logs."""
