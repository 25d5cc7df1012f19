"""One workload under each way of setting the clocks, side by side."""
