"""Reading latencies from what a program prints: its words propose, and the wall clock decides. No I/O."""
